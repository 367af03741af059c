package web

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kyu-os/kyu/internal/limits"
	"github.com/kyu-os/kyu/kernel"
	"github.com/kyu-os/kyu/server/internal/users"
)

const (
	linkTime    = time.Minute      // for which a link can be used
	idleTime    = 30 * time.Minute // without a request, after which a session ends
	sessionTime = 12 * time.Hour   // after which it ends anyway
	recheckTime = 5 * time.Second  // between looks at a session that makes no request
	tidyTime    = 10 * time.Second // that the requests of an ended session have to remove what they left half made
	maxPerUser  = 8                // sessions, and links that wait; one more displaces the user's oldest
)

// A digest stands for a token, which is the end of a link or the value of a cookie. Only digests are kept,
// so that the time which a search takes tells nothing about a token.
type digest [sha256.Size]byte

func digestOf(token string) digest { return sha256.Sum256([]byte(token)) }

// A credential is what let a user in. A session lasts only while it still would.
type credential struct {
	user   string
	key    string // the fingerprint of an SSH key; "" for the console and for a passphrase
	stamp  string // which passphrase the user had, if any
	proved bool   // they gave that passphrase, which is more than any SSH login can do
}

// A link is a login that has been offered and not yet taken up.
type link struct {
	credential
	digest digest
	made   time.Time
}

// A session is one browser's login.
type session struct {
	credential
	digest digest
	began  time.Time
	task   *kernel.Task    // runs as the user, and makes all the session's calls
	proc   *kernel.Proc    // the server's handle on it
	memory *limits.Account // shared by all the user's sessions
	isJob  bool            // no browser has its token: it carries a job past the end of the login that began it

	notice       atomic.Pointer[notice] // for the next page
	recoveryCode atomic.Pointer[string] // until the user leaves the page that shows it
	transfers    transfers

	ctx    context.Context // is done when the session has ended
	cancel context.CancelFunc

	// The lock of sessions guards these.
	requests int // in progress
	lastUsed time.Time
}

// sessions keeps the links and the sessions of a server.
type sessions struct {
	t      *kernel.Task
	start  func(parent *kernel.Task, user string, attr kernel.Attr, p kernel.Program) (*kernel.Proc, error)
	budget *limits.Budget

	links roster[link]
	live  roster[session]

	mu       sync.Mutex
	accounts map[string]*limits.Account // by user
}

// surplus returns the oldest of a user's links or sessions, if they have more than they may.
func surplus[E any](own []E) []E { return own[:max(len(own)-maxPerUser, 0)] }

// offer returns the token of a new link.
func (ss *sessions) offer(c credential) string {
	token := rand.Text()
	ss.links.add(&link{c, digestOf(token), time.Now()})
	own := ss.links.those(func(l *link) bool { return l.user == c.user })
	for _, old := range append(surplus(own), ss.links.those((*link).hasExpired)...) {
		ss.links.remove(old)
	}
	return token
}

func (l *link) hasExpired() bool { return time.Since(l.made) > linkTime }

// redeem uses a link up.
func (ss *sessions) redeem(token string) (credential, bool) {
	wanted := digestOf(token)
	found := ss.links.find(func(l *link) bool { return l.digest == wanted })
	if !ss.links.remove(found) {
		return credential{}, false
	}
	return found.credential, !found.hasExpired()
}

// begin starts a session, and returns it with its token.
func (ss *sessions) begin(c credential, isJob bool) (*session, string, error) {
	if err := ss.check(c); err != nil {
		return nil, "", err
	}
	running := make(chan *kernel.Task, 1)
	attr := kernel.Attr{Args: []string{"web"}, Env: kernel.Empty, FDs: kernel.Empty}
	proc, err := ss.start(ss.t, c.user, attr, func(t *kernel.Task) error {
		running <- t
		<-t.Context().Done()
		return nil
	})
	if err != nil {
		return nil, "", err
	}
	token := rand.Text()
	s := &session{credential: c, digest: digestOf(token), began: time.Now(), lastUsed: time.Now(), proc: proc, isJob: isJob}
	select {
	case s.task = <-running:
	case <-proc.Done():
		return nil, "", errors.Join(errors.New("the session's task was killed"), proc.Wait())
	}
	s.ctx, s.cancel = context.WithCancel(s.task.Context())
	s.memory = ss.accountOf(s)
	ss.live.add(s)
	// The sessions of jobs have a limit of their own, and are never displaced.
	for _, old := range surplus(ss.live.those(func(o *session) bool { return o.user == s.user && !o.isJob })) {
		ss.end(old, "the user has begun too many others")
	}
	ss.t.Go(func() { ss.watch(s) })
	return s, token, nil
}

// accountOf returns the memory that s shares with its user's other sessions.
func (ss *sessions) accountOf(s *session) *limits.Account {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if ss.accounts[s.user] == nil {
		account := &limits.Account{Budget: ss.budget, Rank: limits.RankOf(s.task)}
		account.Most = ss.budget.Limit(account.Rank)
		if account.Rank < limits.Owner {
			account.Most /= 2 // so that one user cannot starve the rest
		}
		ss.accounts[s.user] = account
	}
	return ss.accounts[s.user]
}

// check says why c would no longer let its user in, or returns nil.
func (ss *sessions) check(c credential) error {
	if passphraseStatus(ss.t).Stamps[c.user] != c.stamp {
		return errors.New("the passphrase has changed")
	}
	if c.key == "" {
		return nil
	}
	return users.CheckKey(ss.t, c.user, c.key)
}

// watch ends s when its time is up or its credential is gone, even in the middle of a transfer.
func (ss *sessions) watch(s *session) {
	if s.key != "" {
		ss.t.Go(func() {
			why := users.AwaitRemoval(s.ctx, ss.t, s.user, s.key)
			ss.end(s, why.Error())
		})
	}
	for s.ctx.Err() == nil {
		select {
		case <-s.ctx.Done():
		case <-time.After(recheckTime):
		}
		if ss.hasExpired(s) {
			ss.end(s, "it has expired")
		} else if passphraseStatus(ss.t).Stamps[s.user] != s.stamp {
			ss.end(s, "the passphrase has changed")
		}
	}
	ss.end(s, "its task was killed")
	if ss.isBusy(s) {
		s.task.Sleep(tidyTime)
	}
	s.proc.Kill()
	s.proc.Wait()
}

func (ss *sessions) isBusy(s *session) bool {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return s.requests > 0
}

func (ss *sessions) hasExpired(s *session) bool {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	return time.Since(s.began) > sessionTime || s.requests == 0 && time.Since(s.lastUsed) > idleTime
}

// end forgets s, and cancels its requests.
func (ss *sessions) end(s *session, why string) {
	if ss.live.remove(s) && !s.isJob {
		ss.t.Logf("web: a session of %s ends: %s", s.user, why)
	}
	s.cancel()
}

func (ss *sessions) endAll(why string) {
	for _, l := range ss.links.all() {
		ss.links.remove(l)
	}
	for _, s := range ss.live.all() {
		ss.end(s, why)
	}
}

// find returns the session that has a token, or nil if there is none or it may not be used.
func (ss *sessions) find(token string) *session {
	wanted := digestOf(token)
	found := ss.live.find(func(s *session) bool { return s.digest == wanted })
	if found == nil || ss.hasExpired(found) || ss.check(found.credential) != nil {
		return nil
	}
	return found
}

// use keeps s from counting as idle until done is called. The context that it returns also ends when s does.
func (ss *sessions) use(ctx context.Context, s *session) (_ context.Context, done func()) {
	count := func(change int) {
		ss.mu.Lock()
		defer ss.mu.Unlock()
		s.requests += change
		s.lastUsed = time.Now()
	}
	count(+1)
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(s.ctx, cancel)
	return ctx, func() {
		stop()
		cancel()
		count(-1)
	}
}
