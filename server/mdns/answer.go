package mdns

// Answering questions (6, 7).

import (
	"net/netip"
	"slices"
	"time"

	dns "golang.org/x/net/dns/dnsmessage"
)

const (
	// repeatInterval is the least time between two multicasts of one record, unless it answers a probe.
	repeatInterval = time.Second
	// A record whose name others share is held back for a time between these, since they answer too.
	leastDelay = 20 * time.Millisecond
	mostDelay  = 120 * time.Millisecond
	// resolverTTL is for an ordinary resolver, which would never hear of a change.
	resolverTTL = 10
)

var responseHeader = dns.Header{Response: true, Authoritative: true}

// answersTo returns the records that q asks for, or else the one which says that its name has none such.
func (r *responder) answersTo(q *dns.Question) (answers []*record) {
	if class := q.Class &^ wantsUnicast; class != dns.ClassINET && class != dns.ClassANY {
		return nil
	}
	var denial []*record
	for _, rec := range r.records {
		switch {
		case !rec.isNamed(&q.Name):
		case rec.isDenial():
			denial = append(denial, rec)
		case q.Type == rec.Header.Type || q.Type == dns.TypeALL:
			answers = append(answers, rec)
		}
	}
	if answers == nil {
		return denial
	}
	return answers
}

// answerResolver answers an ordinary resolver, such as dig, as an ordinary server would (6.7).
// It asks just once, and so is answered even while we probe.
func (r *responder) answerResolver(query *dns.Message, from netip.AddrPort) {
	if query.Response || len(query.Questions) == 0 {
		return
	}
	answers := r.answersTo(&query.Questions[0])
	if answers == nil {
		return
	}
	m := response(answers, func(rec *record) dns.Resource {
		brief := rec.Resource
		brief.Header.TTL = resolverTTL
		return brief
	})
	if answers[0].isDenial() { // which such a resolver would take for an answer of the wrong type
		m.Answers, m.Additionals = nil, m.Answers
	}
	m.ID, m.Questions = query.ID, query.Questions[:1]
	r.send(m, from)
}

// answerQuerier answers one who speaks multicast DNS in full.
func (r *responder) answerQuerier(query *dns.Message, from netip.AddrPort, now time.Time) {
	known := r.knownAnswers(query)
	interval := repeatInterval
	if isProbe := len(query.Authorities) > 0; isProbe {
		interval = probeInterval
	}
	var direct []*record
	for _, q := range query.Questions {
		for _, rec := range r.answersTo(&q) {
			isFresh := now.Sub(rec.sent) < time.Duration(rec.Header.TTL)*time.Second/4 // in others' caches (5.4)
			switch {
			case known[rec] || slices.Contains(direct, rec):
			case q.Class&wantsUnicast != 0 && isFresh:
				direct = append(direct, rec)
			default:
				rec.schedule(now, interval)
			}
		}
	}
	if direct != nil {
		m := response(direct, (*record).forQueriers)
		m.ID = query.ID
		r.send(m, from)
	}
}

// knownAnswers returns the records that a querier says it has, with at least half their life left (7.1).
func (r *responder) knownAnswers(query *dns.Message) map[*record]bool {
	known := map[*record]bool{}
	for _, has := range query.Answers {
		if rec := r.find(&has); rec != nil && has.Header.TTL >= rec.Header.TTL/2 {
			known[rec] = true
		}
	}
	return known
}

// schedule has rec multicast soon, but not within interval of the last time.
func (rec *record) schedule(now time.Time, interval time.Duration) {
	due := now
	if rec.shared {
		due = now.Add(jitter(leastDelay, mostDelay))
	}
	if allowed := rec.sent.Add(interval); allowed.After(due) {
		due = allowed
	}
	rec.due = earlier(rec.due, due)
}

// sendDue multicasts in one message all the records whose time has come.
func (r *responder) sendDue(now time.Time) {
	var due []*record
	for _, rec := range r.records {
		if !rec.due.IsZero() && !rec.due.After(now) {
			rec.due, rec.sent = time.Time{}, now
			due = append(due, rec)
		}
	}
	if due != nil {
		r.send(response(due, (*record).forQueriers), Group)
	}
}

func (rec *record) forQueriers() dns.Resource {
	resource := rec.Resource
	if !rec.shared {
		resource.Header.Class |= cacheFlush
	}
	return resource
}

// response returns a message with the answers and their extras, each in the form that render gives it.
func response(answers []*record, render func(*record) dns.Resource) dns.Message {
	m := dns.Message{Header: responseHeader}
	included := slices.Clone(answers)
	for _, rec := range answers {
		m.Answers = append(m.Answers, render(rec))
		for _, extra := range rec.extras {
			if !slices.Contains(included, extra) {
				included = append(included, extra)
				m.Additionals = append(m.Additionals, render(extra))
			}
		}
	}
	return m
}
