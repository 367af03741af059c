package main

// The backup command. Package backupfile does the work, and this file talks to the user.

import (
	"cmp"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/hugelgupf/p9/p9"

	"github.com/kyu-os/kyu/cmd/kyu/internal/backupfile"
	"github.com/kyu-os/kyu/cmd/kyu/internal/remote"
	"github.com/kyu-os/kyu/cmd/kyu/internal/transfer"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/store/backup"
	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

const (
	storeImage  = "/dev/storeimage"
	storeStream = "/dev/storebackup"
	backupsFile = "/adm/" + settings.BackupsFile

	// When backupsFile has maxTokens lines, the older half goes.
	maxTokens     = 2000
	tokenLineSize = 48
)

// backupAttempts is how often a backup starts, if the store keeps needing the room that it holds.
// Each attempt keeps what the one before it copied.
const backupAttempts = 5

func setupBackup(flags *flag.FlagSet) action {
	var display barFlags
	display.declare(flags)
	flags.Lookup("q").Usage = "print only warnings and errors"
	passphraseFile := flags.String("passphrase-file", "", "open the copy's sealed files to check them, with the passphrase in `FILE`")
	full := flags.Bool("full", false, "have the machine read and compare every block, and not only those that have changed")
	return func(s *session, args []string) error {
		job, err := backupfile.Begin(args[0]) // before the machine hears of it, since that would end a backup that is under way
		if err != nil {
			return err
		}
		defer job.Close()
		if *passphraseFile != "" {
			if job.Passphrase, err = s.readPassphrase(*passphraseFile); err != nil {
				return err
			}
		}
		if err := s.connectAsOwner(); err != nil {
			return err
		}
		b := backupRun{session: s, job: job, full: *full, display: display}
		for range backupAttempts {
			if err = b.attempt(); !refusedWith(err, ns.ErrStale) {
				return explainBackup(err)
			}
		}
		return errors.New("the store is nearly full and keeps changing, so it needs the room that a backup holds; free some, or pause the writers")
	}
}

// refusedWith reports whether err is the machine's refusal with a number, and not the host's own.
func refusedWith(err error, want ns.Errno) bool {
	errno, ok := errors.AsType[remote.Errno](err)
	return ok && ns.Errno(errno) == want
}

func explainBackup(err error) error {
	switch {
	case refusedWith(err, ns.ErrNotExist):
		return errors.New("the machine's kernel is too old to make backups")
	case refusedWith(err, ns.ErrBusy):
		return errors.New("another backup of this machine has begun, which ends this one")
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("%w; any earlier backup is whole, and the new one needs as much room again until it is finished", err)
	case errors.Is(err, remote.ErrLost):
		if failure, ok := errors.AsType[*fs.PathError](err); ok {
			err = failure.Err
		}
		return fmt.Errorf("%w; any earlier backup is whole, and the same command goes on from here", err)
	}
	return err
}

// A backupRun is one run of the command.
type backupRun struct {
	*session
	job     *backupfile.Job
	full    bool
	display barFlags
}

func (b backupRun) attempt() error {
	bar := b.display.start(b.session)
	b.job.Progress, b.job.Scrub = bar.Show, b.scrub
	if bar == nil && !b.display.never {
		b.job.Progress = b.logProgress()
	}
	client, result, err := b.copy()
	bar.Finish()
	if err != nil {
		return err
	}
	if !b.display.never && len(result.Faults) == 0 {
		outcome := "verified"
		if result.Unchecked {
			outcome = "copied as the card has it; to check the sealed files for damage, unlock the machine or give -passphrase-file"
		}
		fmt.Fprintf(b.out, "%s: commit %d, %s in use, %s received, %s\n", quoteIfUnsafe(result.Path),
			client.Generation, transfer.Amount(client.InUse()), transfer.Amount(client.Received()), outcome)
	}
	return b.reportBackup(result)
}

func (b backupRun) copy() (client *backup.Client, result backupfile.Result, err error) {
	history, err := b.prepare()
	if err != nil {
		return nil, result, err
	}
	file, err := b.conn.Open(storeImage, p9.ReadOnly)
	if err != nil {
		return nil, result, err
	}
	defer file.Close()
	if !b.full {
		if err := backup.FillLedger(b.ctx, file, func(int64, int64) {}); err != nil {
			return nil, result, err
		}
	}
	if client, err = backup.NewClient(file); err != nil {
		return nil, result, err
	}
	result, err = b.job.Run(b.ctx, client, history)
	return client, result, err
}

// prepare has the machine fill its ledger, and gives its store a token for this backup.
func (b backupRun) prepare() (h backupfile.History, err error) {
	file, err := b.conn.Open(storeImage, p9.ReadOnly)
	if err != nil {
		return h, err
	}
	defer file.Close()
	record, err := backup.ReadRecord(file)
	if err != nil {
		return h, err
	}
	if h.Same, err = b.job.Compare(&record); err != nil {
		return h, err
	}
	if err := backup.FillLedger(b.ctx, file, func(done, total int64) { b.job.Progress("indexing", done, total) }); err != nil {
		return h, err
	}
	h.Tokens, h.Token = b.addToken()
	return h, nil
}

// addToken returns the tokens that the store has been given, and gives it another unless it cannot be written.
func (b backupRun) addToken() (earlier []string, token string) {
	file, err := b.conn.Open(backupsFile, p9.ReadWrite)
	if errors.Is(err, fs.ErrNotExist) {
		file, err = b.conn.Create(backupsFile, p9.ReadWrite, 0o644, nil)
	} else if err != nil {
		file, err = b.conn.Open(backupsFile, p9.ReadOnly)
	}
	if err != nil {
		return nil, ""
	}
	defer file.Close()
	content, _ := io.ReadAll(io.NewSectionReader(file, 0, 2*maxTokens*tokenLineSize))
	lines := slices.Collect(strings.Lines(string(content)))
	token = rand.Text()
	added, at := fmt.Sprintf("%s %s\n", time.Now().UTC().Format(time.RFC3339), token), len(content)
	if len(lines) >= maxTokens {
		added, at = strings.Join(lines[len(lines)-maxTokens/2:], "")+added, 0
	}
	_, err = file.WriteAt([]byte(added), int64(at))
	if cmp.Or(err, file.Truncate(int64(at+len(added))), file.Sync()) != nil {
		token = ""
	}
	return strings.Fields(string(content)), token
}

// scrub has the machine check its sealed blocks.
func (b backupRun) scrub() error {
	if _, err := b.conn.Stat(storeStream); err != nil { // a kernel from before that file checks no data
		return errors.Join(backupfile.ErrDoubt, errors.New("this machine's kernel is too old to check them itself"))
	}
	err := b.conn.Control(storeCtl, "scrub")
	if errors.Is(err, ns.ErrLocked) {
		return backupfile.ErrDoubt
	}
	return err
}

// logProgress prints a line for each tenth of a stage, as suits a log.
func (s *session) logProgress() func(stage string, done, total int64) {
	var shownStage string
	var shownTenths int64
	return func(stage string, done, total int64) {
		if tenths := 10 * done / total; stage != shownStage || tenths != shownTenths {
			shownStage, shownTenths = stage, tenths
			fmt.Fprintf(s.err, "%s %3d%% of %s\n", stage, 100*done/total, transfer.Amount(total))
		}
	}
}

func (s *session) reportBackup(result backupfile.Result) error {
	if !result.HasPassphrase {
		fmt.Fprintf(s.err, "kyu: warning: the store has no passphrase, so whoever gets %s can read every user's files\n", quoteIfUnsafe(result.Path))
	}
	if result.Displaced != "" {
		fmt.Fprintf(s.err, "kyu: warning: the previous backup may have changes that the machine lacks, and is kept as %s\n", quoteIfUnsafe(result.Displaced))
	}
	if result.OtherNames {
		fmt.Fprintf(s.err, "kyu: warning: the other hard links to %s still have the previous backup\n", quoteIfUnsafe(result.Path))
	}
	if len(result.Faults) == 0 {
		return nil
	}
	for _, fault := range result.Faults {
		fmt.Fprintln(s.err, text.Printable(fault))
	}
	return fmt.Errorf("the machine's store is damaged, so %s has the same faults; no earlier backup was replaced", result.Path)
}
