package ssh

import (
	"fmt"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/internal/settings"
)

// A limit says how many there may be of one kind of thing. The owner has a share apart, which other users cannot take.
type limit struct {
	what               string
	owner, others, one int // for the owner, all other users together, and each of them
}

var (
	maxLogins   = limit{"logins", 32, 32, 24} // one run of rclone makes 12
	maxChannels = limit{"channels", 64, 64, 40}
)

// A quota keeps users within a limit.
type quota struct {
	limit limit

	mu      sync.Mutex
	holders []string // the user of each thing that is held
}

// take claims one more for user, who must give it back.
func (q *quota) take(user string) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	own, others := 0, 0
	for _, holder := range q.holders {
		if holder == user {
			own++
		}
		if holder != settings.Owner {
			others++
		}
	}
	var reached int
	switch isOwner := user == settings.Owner; {
	case isOwner && own == q.limit.owner, !isOwner && own == q.limit.one:
		reached = own
	case !isOwner && others == q.limit.others:
		reached = others
	default:
		q.holders = append(q.holders, user)
		return nil
	}
	return fmt.Errorf("too many %s: the limit is %d", q.limit.what, reached)
}

func (q *quota) give(user string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.Index(q.holders, user)
	q.holders = slices.Delete(q.holders, i, i+1)
}
