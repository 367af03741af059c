package web

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestLinkLastsAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ss sessions
		prompt, late := ss.offer(credential{user: "alice"}), ss.offer(credential{user: "alice"})
		time.Sleep(59 * time.Second)
		if c, ok := ss.redeem(prompt); !ok || c.user != "alice" {
			t.Error("a link of 59 s is refused")
		}
		time.Sleep(2 * time.Second)
		if _, ok := ss.redeem(late); ok {
			t.Error("a link of 61 s is accepted")
		}
	})
}

func TestSessionsExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var ss sessions
		idle := &session{began: time.Now(), lastUsed: time.Now()}
		busy := &session{began: time.Now(), lastUsed: time.Now(), requests: 1}
		for _, step := range []struct {
			wait       time.Duration
			idle, busy bool
		}{{29 * time.Minute, false, false}, {2 * time.Minute, true, false}, {12 * time.Hour, true, true}} {
			time.Sleep(step.wait)
			if ss.hasExpired(idle) != step.idle || ss.hasExpired(busy) != step.busy {
				t.Errorf("after %v more, the idle session has expired: %t; the busy one: %t", step.wait, ss.hasExpired(idle), ss.hasExpired(busy))
			}
		}
	})
}

func TestGuessesAreSlowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g guesses
		wrong, users := func() (bool, bool) { return true, false }, func() (bool, bool) { return false, false }
		for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 30, 30} {
			g.try(users) // a user's own passphrase does not speed up their guesses at another's
			if wait, _ := g.try(wrong); wait > 0 {
				t.Fatal("a guess is refused after its wait")
			}
			wait, _ := g.try(wrong)
			if wait != seconds*time.Second {
				t.Fatalf("the wait is %v, want %d s", wait, seconds)
			}
			time.Sleep(wait)
		}
	})
}
