package web

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"slices"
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

func newToken() (string, digest) {
	token := rand.Text()
	return token, digestOf(token)
}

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

// sessions keeps the links and the sessions of a server, the oldest first.
type sessions struct {
	t      *kernel.Task
	start  func(parent *kernel.Task, user string, attr kernel.Attr, p kernel.Program) (*kernel.Proc, error)
	budget *limits.Budget

	mu       sync.Mutex
	links    []link
	live     []*session
	accounts map[string]*limits.Account // by user
}

func newSessions(t *kernel.Task, start func(*kernel.Task, string, kernel.Attr, kernel.Program) (*kernel.Proc, error), memory int64) *sessions {
	budget := limits.NewBudget(limits.Web, limits.Web.Of(memory))
	return &sessions{t: t, start: start, budget: budget, accounts: map[string]*limits.Account{}}
}

// oldestOverLimit returns the place of a user's first entry in list if they have all that they may, and otherwise -1.
func oldestOverLimit[E interface{ owner() string }](list []E, user string) int {
	oldest, count := -1, 0
	for i, entry := range slices.Backward(list) {
		if entry.owner() == user {
			oldest = i
			count++
		}
	}
	if count < maxPerUser {
		return -1
	}
	return oldest
}

func (l link) owner() string { return l.user }

// owner leaves out the sessions of jobs, which have a limit of their own and are never displaced.
func (s *session) owner() string {
	if s.isJob {
		return ""
	}
	return s.user
}

// offer returns the token of a new link.
func (ss *sessions) offer(c credential) string {
	token, digest := newToken()
	ss.mu.Lock()
	defer ss.mu.Unlock()
	ss.links = slices.DeleteFunc(ss.links, link.hasExpired)
	if i := oldestOverLimit(ss.links, c.user); i >= 0 {
		ss.links = slices.Delete(ss.links, i, i+1)
	}
	ss.links = append(ss.links, link{c, digest, time.Now()})
	return token
}

func (l link) hasExpired() bool { return time.Since(l.made) > linkTime }

// redeem uses a link up.
func (ss *sessions) redeem(token string) (credential, bool) {
	wanted := digestOf(token)
	ss.mu.Lock()
	defer ss.mu.Unlock()
	i := slices.IndexFunc(ss.links, func(l link) bool { return l.digest == wanted })
	if i < 0 {
		return credential{}, false
	}
	found := ss.links[i]
	ss.links = slices.Delete(ss.links, i, i+1)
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
	token, digest := newToken()
	s := &session{credential: c, digest: digest, began: time.Now(), lastUsed: time.Now(), proc: proc, isJob: isJob}
	select {
	case s.task = <-running:
	case <-proc.Done():
		return nil, "", errors.Join(errors.New("the session's task was killed"), proc.Wait())
	}
	s.ctx, s.cancel = context.WithCancel(s.task.Context())
	if displaced := ss.add(s); displaced != nil {
		ss.end(displaced, "the user has begun too many others")
	}
	ss.t.Go(func() { ss.watch(s) })
	return s, token, nil
}

// add returns the session that must give way to s, if any.
func (ss *sessions) add(s *session) (displaced *session) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if i := oldestOverLimit(ss.live, s.user); i >= 0 && !s.isJob {
		displaced = ss.live[i]
	}
	if ss.accounts[s.user] == nil {
		account := &limits.Account{Budget: ss.budget, Rank: limits.RankOf(s.task)}
		account.Most = ss.budget.Limit(account.Rank)
		if account.Rank < limits.Owner {
			account.Most /= 2 // so that one user cannot starve the rest
		}
		ss.accounts[s.user] = account
	}
	s.memory = ss.accounts[s.user]
	ss.live = append(ss.live, s)
	return displaced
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
	ss.mu.Lock()
	i := slices.Index(ss.live, s)
	if i >= 0 {
		ss.live = slices.Delete(ss.live, i, i+1)
	}
	ss.mu.Unlock()
	if i >= 0 && !s.isJob {
		ss.t.Logf("web: a session of %s ends: %s", s.user, why)
	}
	s.cancel()
}

func (ss *sessions) endAll(why string) {
	ss.mu.Lock()
	all := slices.Clone(ss.live)
	ss.links = nil
	ss.mu.Unlock()
	for _, s := range all {
		ss.end(s, why)
	}
}

// find returns the session that has a token, or nil if there is none or it may not be used.
func (ss *sessions) find(token string) *session {
	wanted := digestOf(token)
	var found *session
	ss.mu.Lock()
	if i := slices.IndexFunc(ss.live, func(s *session) bool { return s.digest == wanted }); i >= 0 {
		found = ss.live[i]
	}
	ss.mu.Unlock()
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
