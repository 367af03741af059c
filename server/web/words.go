package web

// How errors, names and numbers are put to a person. The kernel words its errors for programmers,
// so the page goes by their kind, and says what happened and what to do.

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/kyu-os/kyu/internal/fileop"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
	"github.com/kyu-os/kyu/server/admin"
)

// A refusal is an error that is in the page's own words already.
type refusal struct {
	status int
	words  string
}

func (r *refusal) Error() string { return r.words }

// refuse returns an error that has the given HTTP status, and is shown as it is.
func refuse(status int, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

// refuseAsIs passes on the words of an error that was worded for a person, such as one about a key that they typed.
func refuseAsIs(status int, err error) error {
	words := shown(admin.Cause(err).Error())
	first, size := utf8.DecodeRuneInString(words)
	return refuse(status, "%c%s.", unicode.ToUpper(first), words[size:])
}

var errOwnersOnly = refuse(http.StatusForbidden, "Only the machine's owner can do this. Ask them.")

// wordings has the refusal for each kind of error, the more special kinds first. FILE stands for the file's name.
var wordings = []struct {
	kind   error
	status int
	words  string
}{
	{fileop.ErrIntoItself, http.StatusBadRequest, "FILE cannot be put inside itself. Choose another folder."},
	{fileop.ErrChanged, http.StatusConflict, "FILE was changed meanwhile, and so has been left as it is. Try again."},
	{fileop.ErrBrokeOff, http.StatusBadRequest, "The upload of FILE broke off, and nothing of it was kept. Send it again."},
	{fileop.ErrUnknownUser, http.StatusBadRequest, "One of those people is no longer a user. Choose again."},
	{fileop.ErrNoUndo, http.StatusInsufficientStorage, "FILE has been left as it is, since there is no room to keep the present files in a snapshot first. Free some room."},
	{fileop.ErrIncomplete, http.StatusConflict, "Not all of FILE could be done. Mend the cause, and try again."},
	{ns.ErrLocked, http.StatusLocked, "The store is locked. Unlock it with a passphrase, and try again."},
	{ns.ErrNotExist, http.StatusNotFound, "FILE is not there. It may have been moved, renamed or deleted; try a search, or a snapshot."},
	{ns.ErrNotDir, http.StatusNotFound, "A file stands where FILE needs a folder. Check the name."},
	{fs.ErrPermission, http.StatusForbidden, "You are not allowed to do that with FILE. If it is someone else's, ask them to do it, or to share it with you."},
	{ns.ErrReadOnly, http.StatusForbidden, "FILE cannot be changed: it is in a snapshot, or the card has stopped taking changes. The owner can see which under Machine."},
	{ns.ErrExist, http.StatusConflict, "FILE exists already. Choose another name."},
	{ns.ErrIsDir, http.StatusConflict, "FILE is a folder, not a file. Use another name, or that of a file in it."},
	{ns.ErrNotEmpty, http.StatusConflict, "FILE still has something in it. Look inside, and try again."},
	{ns.ErrBusy, http.StatusConflict, "FILE is in use by the machine, and has been left as it is."},
	{ns.ErrStale, http.StatusConflict, "FILE was moved or shared differently meanwhile. Try again."},
	{ns.ErrNameTooLong, http.StatusBadRequest, "That name is too long, or lies too many folders deep. Choose a shorter one."},
	{ns.ErrLoop, http.StatusBadRequest, "FILE is a link, which is not followed. Use the file that it leads to."},
	{ns.ErrTooBig, http.StatusRequestEntityTooLarge, "FILE is larger than this machine can take."},
	{ns.ErrQuota, http.StatusInsufficientStorage, "FILE does not fit in the room that you are allowed. Delete some files, or ask the owner for more."},
	{ns.ErrNoSpace, http.StatusInsufficientStorage, "There is not enough room for FILE. Delete some files. A snapshot keeps the room of deleted files until the owner deletes it too, under Snapshots."},
	{ns.ErrAgain, http.StatusServiceUnavailable, tooBusy},
	{ns.ErrNoMemory, http.StatusServiceUnavailable, tooBusy},
	{ns.ErrTooManyFiles, http.StatusServiceUnavailable, tooBusy},
	{ns.ErrIO, http.StatusInternalServerError, "The card could not read or write FILE, and may be damaged. The owner should download a backup, under Machine."},
}

const tooBusy = "The machine is too busy just now. Try again in a moment."

// explain returns err as the page tells it.
func explain(err error) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	if e, ok := errors.AsType[*fileop.Exposure](err); ok {
		return &refusal{http.StatusForbidden, fmt.Sprintf("“%s” would have become public, and so has been left as it is. Use Share to publish it.", where(e.Name))}
	}
	file := "this"
	if named, ok := errors.AsType[*fs.PathError](err); ok && strings.HasPrefix(named.Path, "/") && !isWithin(named.Path, "/dev") {
		file = "“" + where(ns.Cleanname(named.Path)) + "”"
	}
	r := &refusal{http.StatusBadRequest, "That cannot be done with FILE. Go back, and try another way."}
	for _, w := range wordings {
		if errors.Is(err, w.kind) {
			r.status, r.words = w.status, w.words
			break
		}
	}
	r.words = strings.Replace(r.words, "FILE", file, 1)
	if rest, ok := strings.CutPrefix(r.words, "this"); ok {
		r.words = "This" + rest
	}
	return r
}

// shown returns a name as a page shows it. Characters that would reorder its letters are replaced too,
// so that no file can pass for another kind.
func shown(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Bidi_Control, r) {
			return utf8.RuneError
		}
		return r
	}, text.Printable(name))
}

// roundSize returns a number of bytes as people say it, such as "1.5 MiB".
func roundSize(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	size, units := float64(bytes)/1024, "KMGTPE"
	for size >= 1024 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, units[0])
}

// count returns words such as "1 item" and "2 items".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// enumerate joins names as "a, b and c".
func enumerate(names []string) string {
	last := len(names) - 1
	if last < 1 {
		return strings.Join(names, "")
	}
	return strings.Join(names[:last], ", ") + " and " + names[last]
}
