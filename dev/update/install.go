package update

import (
	"context"
	"errors"
	"fmt"
	"path"

	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/settings"
	"github.com/kyu-os/kyu/internal/settings/authkeys"
	"github.com/kyu-os/kyu/internal/store/files"
	"github.com/kyu-os/kyu/internal/update/bundle"
	"github.com/kyu-os/kyu/internal/update/slots"
	"github.com/kyu-os/kyu/internal/update/stamp"
	"github.com/kyu-os/kyu/ns"
)

// keysFile, among the settings, lists the keys whose bundles are trusted. Without it those are the owner's.
const keysFile = "updatekeys"

// spareRoom is what a bundle must leave free in the store, for its own index and for the record of its trial.
const spareRoom = 1 << 20

var (
	errSuperseded = ns.ErrStale.With("the bundle was dropped, since something else has been done with updates meanwhile")
	errOnTrial    = ns.ErrBusy.With("the running kernel is still on trial; try again when it is confirmed")
)

func invalid(err error) error { return ns.ErrInvalid.With("%v", err) }

// An upload is one opening of /dev/updatedata. The Updater's lock guards it.
type upload struct {
	updater  *Updater
	received int64
	early    []byte // what has come, until there is enough of it for a head
	head     *bundle.Head
	verifier *bundle.Verifier
	file     *files.TreeFile
	refusal  error // it takes no more
}

// beginUpload takes the place of any earlier one, whose sender may have lost its connection.
func (u *Updater) beginUpload() *upload {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.upload != nil {
		u.dropUpload(errSuperseded)
	}
	u.upload = &upload{updater: u}
	return u.upload
}

// dropUpload forgets any upload, and frees whatever the state does not name.
func (u *Updater) dropUpload(why error) {
	if u.upload != nil {
		u.upload.stop(why)
		u.upload = nil
	}
	u.sweep()
}

func (u *Updater) sweep() {
	if u.unknown != nil {
		return
	}
	if err := u.folder.Sweep(u.state); err != nil {
		u.config.Logf("cannot remove an old bundle: %v", err)
	}
}

func (up *upload) stop(why error) {
	if up.refusal == nil {
		up.refusal = why
	}
	if up.file != nil {
		up.file.Close()
	}
	up.file, up.early = nil, nil
}

// refuse frees what the upload has stored. It stays the latest, so that "install" can repeat the cause.
func (up *upload) refuse(why error) {
	stored := up.file != nil
	up.stop(why)
	if stored {
		up.updater.sweep()
	}
}

func (*upload) Read(context.Context, ns.Caller, []byte, int64) (int, error) { return 0, ns.ErrBadFD }

func (up *upload) Write(_ context.Context, _ ns.Caller, p []byte, off int64) (int, error) {
	up.updater.mu.Lock()
	defer up.updater.mu.Unlock()
	if up.refusal != nil {
		return 0, up.refusal
	}
	if err := up.take(p, off); err != nil {
		up.refuse(err)
		return 0, err
	}
	return len(p), nil
}

// Close frees a bundle that is incomplete or damaged. A sound one waits for "install".
func (up *upload) Close() error {
	up.updater.mu.Lock()
	defer up.updater.mu.Unlock()
	if err := up.verify(); err != nil {
		up.refuse(err)
	}
	return nil
}

// take stores nothing until it has seen the head, and found no fault with it.
func (up *upload) take(p []byte, off int64) error {
	if off != up.received {
		return ns.ErrInvalid.With("a bundle must be written in order, and byte %d came in place of byte %d", off, up.received)
	}
	up.received += int64(len(p))
	if up.head == nil {
		up.early = append(up.early, p...)
		head, err := bundle.ParseHead(up.early)
		if errors.Is(err, bundle.ErrCutShort) {
			return nil
		} else if err != nil {
			return invalid(err)
		}
		if err := up.updater.admit(head); err != nil {
			return err
		}
		if up.file, err = up.updater.folder.CreateIncoming(); err != nil {
			return err
		}
		up.head, up.verifier = head, head.NewVerifier()
		p, up.early = up.early, nil
	}
	if err := up.verifier.Add(p); err != nil {
		return invalid(err)
	}
	_, err := up.file.Write(p)
	return err
}

func (up *upload) verify() error {
	if up.refusal != nil {
		return up.refusal
	}
	if up.head == nil {
		return invalid(bundle.ErrCutShort)
	}
	if err := up.verifier.Verify(); err != nil {
		return invalid(err)
	}
	return nil
}

// admit says why a bundle with this head cannot be installed, or returns nil.
func (u *Updater) admit(head *bundle.Head) error {
	if u.role == hw.OnTrial {
		return errOnTrial
	}
	if err := u.checkSigner(head.Signer); err != nil {
		return err
	}
	if err := u.checkFit(head); err != nil {
		return err
	}
	room, err := u.folder.Room()
	if need := int64(head.Total() + spareRoom); err == nil && room < need {
		return ns.ErrNoSpace.With("the store is too full: the bundle needs %d KiB, and %d are free", need>>10, room>>10)
	}
	return err
}

func (u *Updater) checkFit(head *bundle.Head) error {
	if head.Target != u.target {
		return ns.ErrInvalid.With("the bundle is for another board: it is for %.60s, and this machine is %v", head.Target, u.target)
	}
	if load := u.config.Loader.Load; head.Load != load {
		return ns.ErrInvalid.With("the kernel is linked at %#x, and this board's are at %#x", head.Load, load)
	}
	return nil
}

// checkSigner fails shut: a keysFile that cannot be read does not hand the trust back to the owner's keys.
func (u *Updater) checkSigner(signer ssh.PublicKey) error {
	name := keysFile
	keys, err := u.readKeys(name)
	if errors.Is(err, ns.ErrNotExist) {
		name = path.Join(settings.UsersDir, settings.Owner)
		keys, err = u.readKeys(name)
	}
	shown := path.Join("/adm", name)
	if err != nil {
		return ns.ErrPermission.With("no signer is trusted, since %s cannot be read: %v", shown, err)
	}
	fingerprint := ssh.FingerprintSHA256(signer)
	if authkeys.Has(keys, fingerprint) {
		return nil
	}
	why := fmt.Sprintf("unknown signer: the bundle's key, %s, is not in %s", fingerprint, shown)
	for _, line := range keys {
		if line.Err != nil {
			return ns.ErrPermission.With("%s, which has a fault at %v", why, line.Err)
		}
	}
	return ns.ErrPermission.With("%s", why)
}

func (u *Updater) readKeys(name string) ([]authkeys.Line, error) {
	file, err := u.config.Tree(settings.Label).Open(name, ns.ORead)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return authkeys.Read(file)
}

// install has the next boot try the bundle that was uploaded. Whether or not it succeeds, the upload is over.
func (u *Updater) install(force bool) error {
	up := u.upload
	if up == nil {
		return ns.ErrInvalid.With("there is no bundle to install: write one to /dev/%s first", dataFile)
	}
	defer u.dropUpload(errSuperseded)
	if err := up.verify(); err != nil {
		return err
	}
	if err := u.checkSigner(up.head.Signer); err != nil { // it may have been removed since the upload began
		return err
	}
	if stamp.Older(up.head.Version, u.config.Version) && !force {
		return ns.ErrNotPermitted.With("the bundle's version, %s, is older than the running %s, so it is installed only if forced",
			up.head.Version, u.config.Version)
	}
	next := u.state
	if u.role == hw.Flashed {
		next.Flashed = u.describeFlashed()
	}
	next.Next, next.Failure = slots.Slot{Number: u.unusedNumber(), Version: up.head.Version}, ""
	if err := u.folder.Keep(next.Next); err != nil {
		return err
	}
	if err := u.save(next); err != nil {
		return err
	}
	u.config.Logf("%s is installed, and the next boot will try it", next.Next.Version)
	return nil
}

func (u *Updater) unusedNumber() int {
	highest := u.running.Number
	for _, slot := range u.state.Slots() {
		highest = max(highest, slot.Number)
	}
	return highest + 1
}
