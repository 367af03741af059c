package files

import (
	"encoding/binary"
	"errors"
	"hash/maphash"
	"sync"
	"time"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/btree"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/internal/store/space"
	"github.com/kyu-os/kyu/ns"
)

const (
	// DefaultCache is the memory for blocks and pages, in bytes, unless Config says otherwise.
	DefaultCache = 32 << 20
	// DefaultDelay is the longest that a change waits for others to share its commit.
	DefaultDelay = 2 * time.Second

	// mountGap is how many node numbers a mount skips, to pass any that a crash left uncommitted.
	mountGap = 1 << 20
)

var (
	le = binary.LittleEndian
	be = binary.BigEndian

	errClosed   = errors.New("it has been closed")
	errReadOnly = errors.New("it was opened for reading")
)

// A Config adjusts an FS. The zero Config works.
type Config struct {
	Now         func() time.Time
	Logf        func(format string, args ...any)
	CacheBytes  int
	Delay       time.Duration
	WeakEntropy bool
	ReadOnly    bool
	// LimitStrangers gives strangers a quota of half the store, until SetQuota gives them another or none.
	LimitStrangers bool
	// SettingsChanged is told of each change to a setting. It must not block or use the store.
	SettingsChanged func()
}

// An FS is a mounted store.
type FS struct {
	Forgetters Forgetters // are called at each lock

	config    Config
	card      disk.Disk
	blockDisk disk.Disk // card, for writing blocks to
	blocks    *block.Cache
	qids      qidCipher
	erasure   erasure

	keying     sync.Mutex // held while a passphrase is stretched, which takes much memory
	committing sync.Mutex // guards log; taken before mu
	log        *commit.Log

	mu                  sync.Mutex
	forest              *btree.Forest
	space               *space.Map
	record              commit.Record // its Generation is that of the last commit begun
	durable             commit.Record
	unsaved             bool // something has changed since the last commit began
	clock               commitClock
	mountedIsDurable    bool        // the commit that was mounted is known to be durable
	readOnly            error       // why, or nil
	vault               *seal.Vault // nil while locked, and until a key is needed
	live                *view
	snapshots           map[block.Epoch]*view      // those in use
	edited              []*volume                  // those with dirty pages
	rewrites            uint64                     // of blocks in the queue
	sealedUses          uint64                     // how often a sealed tree has been wanted
	withheld            feature.Set                // those that a change may not turn on
	places              map[place]*Node            // the nodes in use that have a name
	payer               string                     // the user for whom the change in progress is made, or ""
	isExpendable        func(snapshot string) bool // or nil
	readings            map[block.Epoch]reading    // of the snapshots that logins have read
	pin                 *Pin                       // the newest, which may have ended
	census              *runningCensus             // nil until a store without accounts is counted
	limitsStrangers     bool                       // they have the default quota, unless their account has a limit
	toStored, toShown   renaming                   // between the kernel's names of users and the disk's
	unnotedParts        map[string][]byte          // the notes that the next commit is to write
	mountedAt, lockedAt uint64                     // the next node's number at those times
	hasWithdrawals      bool                       // there may be a goneNote
	leastBefore         block.Epoch                // no withdrawal is from before this
	copies              copies
	heldDirs            heldDirs
	scratch             scratch
}

// Open mounts the store on card, and makes it fill card if it may write. It reads only the header, the commit records and a few notes.
// Call Reclaim afterwards, to finish any deletion that a crash interrupted.
func Open(card disk.Disk, config Config) (*FS, error) {
	log, err := commit.Open(card)
	if err != nil {
		return nil, err
	}
	config.fillIn()
	blockDisk, unwritable := log.Disk(), log.Unsafe
	if unwritable == nil && !config.ReadOnly {
		unwritable = mendAndGrow(log, config)
	}
	r := log.Newest
	fs := &FS{config: config, card: card, log: log, record: r, durable: r, qids: newQidCipher(r.QidKey), snapshots: map[block.Epoch]*view{}}
	fs.places, fs.unnotedParts, fs.readings = map[place]*Node{}, map[string][]byte{}, map[block.Epoch]reading{}
	fs.record.NextNode += mountGap
	fs.mountedAt, fs.blockDisk, fs.erasure.keptIn = fs.record.NextNode, blockDisk, map[block.Epoch]bool{}
	fs.copies = copies{seed: maphash.MakeSeed(), most: max(config.CacheBytes/cachePerMemo, 1024), unclosed: map[*fileState]*writing{}}
	fs.blocks = block.NewCache(blockDisk, r.Space.Blocks, config.CacheBytes/2, config.Logf)
	// A page costs a little more than its block; the eighth left over pays for that and for the indexes.
	fs.forest = btree.NewForest(fs.blocks, config.CacheBytes/8*3)
	fs.space = space.Open(fs.forest, r.Space)
	fs.live = fs.newView(r.Table, nil)
	fs.keepLedger()

	if r.Slot.State() == seal.Clear {
		secret, err := r.Slot.Unwrap("")
		if err != nil {
			return nil, err
		}
		fs.openVault(secret)
	}
	if err := fs.loadNotes(); err != nil {
		config.Logf("cannot read the store's notes: %v", err)
	}
	for _, warning := range log.Warnings {
		config.Logf("%s", warning)
	}
	switch {
	case unwritable != nil:
		fs.turnReadOnly(unwritable)
	case config.ReadOnly:
		fs.readOnly = errReadOnly
	default:
		fs.blocks.SetMending(true)
	}
	return fs, nil
}

// mendAndGrow makes the writes that may be due at a mount.
func mendAndGrow(log *commit.Log, config Config) error {
	if err := log.Mend(); err != nil {
		return err
	}
	before := log.Newest.Size()
	grown, err := log.Grow()
	if grown {
		config.Logf("the store has grown from %d MiB to %d MiB, to fill its partition", before>>20, log.Newest.Size()>>20)
	}
	return err
}

// OpenOrFormat is Open, but first formats a disk that is blank or whose formatting was cut short.
func OpenOrFormat(card disk.Disk, config Config) (*FS, error) {
	fs, err := Open(card, config)
	halfFormatted := errors.Is(err, commit.ErrHalfFormatted)
	if !halfFormatted && !errors.Is(err, commit.ErrNoStore) {
		return fs, err
	}
	config.fillIn()
	sampled, err := commit.FormatBlank(card, config.Now(), halfFormatted)
	switch {
	case err != nil:
		return nil, err
	case sampled:
		config.Logf("formatted a disk of %d MiB whose samples are blank; the rest is checked before it is written", card.Size()>>20)
	default:
		config.Logf("formatted a blank disk of %d MiB", card.Size()>>20)
	}
	return Open(card, config)
}

func (c *Config) fillIn() {
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Logf == nil {
		c.Logf = func(string, ...any) {}
	}
	if c.SettingsChanged == nil {
		c.SettingsChanged = func() {}
	}
	if c.CacheBytes <= 0 {
		c.CacheBytes = DefaultCache
	}
	if c.Delay <= 0 {
		c.Delay = DefaultDelay
	}
}

// turnReadOnly makes the store read-only until it is mounted again. The disk keeps its last commit.
func (fs *FS) turnReadOnly(why error) {
	if fs.readOnly == nil {
		fs.stopWriting(why)
		fs.config.Logf("the store is now read-only: %v", why)
	}
}

func (fs *FS) stopWriting(why error) {
	fs.readOnly = why
	fs.blocks.SetMending(false)
}

func (fs *FS) checkWritable() error {
	if fs.readOnly != nil {
		return ns.ErrReadOnly.With("the store is read-only: %v", fs.readOnly)
	}
	return nil
}

// Close commits all changes and refuses any more.
func (fs *FS) Close() error {
	fs.settle()
	fs.erasure.Lock()
	defer fs.erasure.Unlock()
	fs.committing.Lock()
	defer fs.committing.Unlock()
	err := fs.commit(true)
	fs.blocks.Wait()
	return err
}
