package mdns

// Making sure that no other host has our name, and announcing it (8, 9).

import (
	"math/rand/v2"
	"slices"
	"time"

	dns "golang.org/x/net/dns/dnsmessage"
)

const (
	probeInterval    = 250 * time.Millisecond
	announceInterval = time.Second
	lostTiePause     = time.Second
	// Once there have been manyConflicts, each further try waits for conflictPause.
	manyConflicts = 15
	conflictPause = 5 * time.Second
)

// A stage is how far a claim has come: what is sent next, if anything.
type stage uint8

const (
	unheard stage = iota
	firstProbe
	secondProbe
	thirdProbe
	firstAnnouncement
	secondAnnouncement
	settled
)

// A claim is a responder's hold on its name.
type claim struct {
	stage     stage
	nextStep  time.Time // when the stage's message is due, or zero
	renames   int       // how many names were found taken
	conflicts int       // also those that changed no name
}

func (c *claim) isProbing() bool { return c.stage >= firstProbe && c.stage <= firstAnnouncement }

// jitter keeps hosts that heard the same packet from all sending at once.
func jitter(least, most time.Duration) time.Duration { return least + rand.N(most-least) }

func (r *responder) startProbing(at time.Time) {
	r.stage, r.nextStep = firstProbe, at
	for _, rec := range r.records {
		rec.due = time.Time{}
	}
}

// become follows a change of the host's name or services.
func (r *responder) become(host Host, now time.Time) {
	if host.Name == r.host.Name && slices.Equal(host.Services, r.host.Services) {
		return
	}
	if host.Name != r.host.Name {
		r.renames, r.conflicts = 0, 0
	}
	r.host = host
	r.makeRecords()
	if r.stage != unheard {
		r.startProbing(now)
	}
}

// makeRecords makes the records anew, and withdraws those that no longer hold.
func (r *responder) makeRecords() {
	old := r.records
	r.records = recordsOf(labelFor(r.host.Name, r.renames), r.Addr.Addr(), r.host.Services)
	var gone []*record
	for _, rec := range old {
		if kept := r.find(&rec.Resource); kept != nil {
			kept.sent = rec.sent
		} else {
			gone = append(gone, rec)
		}
	}
	r.withdraw(gone)
}

// find returns the record that says the same as other, or nil.
func (r *responder) find(other *dns.Resource) *record {
	for _, rec := range r.records {
		if rec.is(other) {
			return rec
		}
	}
	return nil
}

// withdraw has others forget those of the records that were ever multicast (10.1).
func (r *responder) withdraw(records []*record) {
	m := dns.Message{Header: responseHeader}
	for _, rec := range records {
		if !rec.sent.IsZero() {
			goodbye := rec.Resource
			goodbye.Header.TTL = 0
			m.Answers = append(m.Answers, goodbye)
		}
	}
	if len(m.Answers) > 0 {
		r.send(m, Group)
	}
}

// advanceClaim takes the next step, if it is time to.
func (r *responder) advanceClaim(now time.Time) {
	if r.nextStep.IsZero() || now.Before(r.nextStep) {
		return
	}
	switch r.stage {
	case firstAnnouncement:
		r.announce(now)
		r.nextStep = now.Add(announceInterval)
	case secondAnnouncement:
		r.announce(now)
		r.nextStep = time.Time{}
	default:
		r.probe()
		r.nextStep = now.Add(probeInterval)
	}
	r.stage++
}

// probe asks whether anyone has our names, and shows what we mean to say of them.
func (r *responder) probe() {
	var m dns.Message
	for _, rec := range r.records {
		if !rec.isClaimed() {
			continue
		}
		question := dns.Question{Name: rec.Header.Name, Type: dns.TypeALL, Class: dns.ClassINET | wantsUnicast}
		if !slices.Contains(m.Questions, question) {
			m.Questions = append(m.Questions, question)
		}
		m.Authorities = append(m.Authorities, rec.Resource)
	}
	r.send(m, Group)
}

func (r *responder) announce(now time.Time) {
	for _, rec := range r.records {
		if !rec.isDenial() {
			rec.due = now
		}
	}
}

// checkForConflict looks in another's response for a record that has one of our names and is not ours.
// While we probe, that means that the name is taken. Later it means that we must probe again.
func (r *responder) checkForConflict(m *dns.Message, now time.Time) {
	if !slices.ContainsFunc(slices.Concat(m.Answers, m.Authorities, m.Additionals), r.conflictsWith) {
		return
	}
	if r.stage == firstProbe { // it answers no probe of ours, and may be stale
		return
	}
	if r.isProbing() {
		taken := labelFor(r.host.Name, r.renames)
		r.renames++
		r.makeRecords()
		if r.conflicts < manyConflicts { // so that a hostile neighbour cannot fill the log
			r.Logf("mdns: another machine is %s.local; trying %s.local", taken, labelFor(r.host.Name, r.renames))
		}
	}
	r.conflicts++
	if r.conflicts < manyConflicts {
		r.startProbing(now.Add(jitter(0, probeInterval)))
	} else {
		r.startProbing(now.Add(conflictPause))
	}
}

func (r *responder) conflictsWith(theirs dns.Resource) bool {
	contests := func(rec *record) bool {
		return rec.isClaimed() && rec.isNamed(&theirs.Header.Name) && (r.isProbing() || rec.Header.Type == theirs.Header.Type)
	}
	isGoodbye := theirs.Header.TTL == 0
	return !isGoodbye && theirs.Header.Type != typeNSEC && slices.ContainsFunc(r.records, contests) && r.find(&theirs) == nil
}

// breakTie handles a query that may be another's probe for our own name. Whoever has the lesser records
// waits and probes again, by when the other will answer (8.2).
func (r *responder) breakTie(m *dns.Message, now time.Time) {
	address := r.records[0]
	var theirs []string
	for _, proposed := range m.Authorities {
		if address.isNamed(&proposed.Header.Name) {
			theirs = append(theirs, contentOf(proposed.Body))
		}
	}
	slices.Sort(theirs)
	if slices.Compare([]string{address.content}, theirs) < 0 {
		r.startProbing(now.Add(lostTiePause))
	}
}
