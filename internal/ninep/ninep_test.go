package ninep

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"reflect"
	"strings"
	"testing"
	"time"

	"9fans.net/go/plan9"

	"github.com/kyu-os/kyu/ns"
)

// full has a different value in each field.
var full = Msg{
	Tag: 1, Fid: 2, Fid2: 3, OldTag: 4, Msize: 5, Count: 6, IOUnit: 7, Errno: 8, Flags: 9, Mode: 10, UID: 11, GID: 12,
	Major: 13, Minor: 14, Offset: 15 << 40, Size: 16, Status: 17,
	Version: "version", Uname: "uname", Aname: "aname", Ename: "ename", Name: "name", NewName: "new", Target: "target",
	Names: []string{"a", "é"}, Qids: []Qid{{1, 2, 3}, {4, 5, 6}}, Qid: Qid{7, 8, 9 << 50}, Data: []byte("data"),
	Dir:    Dir{1, 2, Qid{3, 4, 5}, 6, 7, 8, 9, "n", "u", "g", "m"},
	Attr:   Attr{1, Qid{2, 3, 4}, 5, 6, 7, 8, 9, 10, 11, 12, Time{13, 14}, Time{15, 16}, Time{17, 18}, Time{19, 20}, 21, 22},
	StatFS: StatFS{1, 2, 3, 4, 5, 6, 7, 8, 9},
	Lock:   Lock{1, 2, 3, 4, "client"},
}

// samples returns a message of each type.
func samples(d Dialect) map[Type][]byte {
	all := map[Type][]byte{}
	for kind := range 256 {
		m := full
		m.Type = Type(kind)
		if b, err := Append(nil, d, &m); err == nil {
			all[m.Type] = b
		}
	}
	return all
}

func TestPlan9MessagesAgreeWithAnotherCodec(t *testing.T) {
	dir := plan9.Dir{Type: 1, Dev: 2, Qid: plan9.Qid{Type: 3, Vers: 4, Path: 5}, Mode: 6, Atime: 7, Mtime: 8, Length: 9, Name: "n", Uid: "u", Gid: "g", Muid: "m"}
	stat, _ := dir.Bytes()
	qid := plan9.Qid{Type: 7, Vers: 8, Path: 9 << 50}
	theirs := plan9.Fcall{
		Tag: 1, Fid: 2, Afid: 3, Newfid: 3, Oldtag: 4, Msize: 5, Count: 6, Iounit: 7, Mode: 9, Perm: 10, Offset: 15 << 40,
		Version: "version", Uname: "uname", Aname: "aname", Ename: "ename", Name: "name", Wname: full.Names,
		Wqid: []plan9.Qid{{Type: 1, Vers: 2, Path: 3}, {Type: 4, Vers: 5, Path: 6}}, Qid: qid, Aqid: qid, Data: full.Data, Stat: stat,
	}
	ours := samples(Plan9)
	for kind := Tversion; kind <= Rwstat; kind++ {
		theirs.Type = uint8(kind)
		if want, _ := theirs.Bytes(); !bytes.Equal(ours[kind], want) {
			t.Errorf("type %d is\n%x, want\n%x", kind, ours[kind], want)
		}
	}
	got, rest, err := DecodeDir(append(stat, 0xff))
	if got != full.Dir || len(rest) != 1 || err != nil || got.Size() != len(stat) {
		t.Errorf("DecodeDir gave %v, %x, %v", got, rest, err)
	}
}

func TestEveryMessageSurvivesAndNoPartOfOneDoes(t *testing.T) {
	all := samples(Linux)
	if len(all) != 27+39 {
		t.Errorf("there are %d types", len(all))
	}
	var m Msg
	for kind, b := range all {
		if err := Decode(b, Linux, &m); err != nil {
			t.Fatalf("type %d: %v", kind, err)
		}
		if again, _ := Append(nil, Linux, &m); !bytes.Equal(again, b) {
			t.Errorf("type %d came back as\n%x from\n%x", kind, again, b)
		}
		for size := range len(b) + 2 {
			other := append(bytes.Clone(b), 0)[:size]
			if size == len(b) || kind == Tfsync && size == len(b)-4 {
				continue
			}
			copy(other, []byte{byte(size)})
			if err := Decode(other, Linux, &m); !errors.Is(err, ns.ErrProtocol) {
				t.Errorf("type %d at %d bytes of %d: %v", kind, size, len(b), err)
			}
		}
	}
}

func TestWhatDoesNotFitIsRefused(t *testing.T) {
	for _, m := range []Msg{{Type: Rerror, Ename: strings.Repeat("x", 1<<16)}, {Type: Twalk, Names: make([]string, MaxWalk+1)}} {
		if b, err := Append([]byte("kept"), Plan9, &m); err == nil || string(b) != "kept" {
			t.Errorf("type %d gave %d bytes and %v", m.Type, len(b), err)
		}
	}
	b := samples(Linux)[Rgetattr]
	if _, err := Read(bytes.NewReader(b), make([]byte, len(b)-1)); !errors.Is(err, ns.ErrProtocol) {
		t.Errorf("above the msize: %v", err)
	}
	if _, err := Read(bytes.NewReader(b[:10]), make([]byte, len(b))); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("cut short: %v", err)
	}
}

func TestDataInPlace(t *testing.T) {
	buf := make([]byte, ReadHeader+4)
	copy(buf[ReadHeader:], "data")
	b, _ := Append(buf[:0], Linux, &Msg{Type: Rread, Tag: 1, Data: buf[ReadHeader:]})
	if !bytes.Equal(b, samples(Linux)[Rread]) || &b[0] != &buf[0] {
		t.Errorf("got %x", b)
	}
}

func TestModesTimesAndErrors(t *testing.T) {
	for mode, wire := range map[fs.FileMode]uint32{
		0o644: 0o100644, fs.ModeDir | fs.ModeSticky | 0o777: 0o41777, fs.ModeSymlink: 0o120000,
		fs.ModeSetuid | fs.ModeSetgid: 0o106000, fs.ModeDevice: 0o60000, fs.ModeDevice | fs.ModeCharDevice: 0o20000,
	} {
		if LinuxMode(mode) != wire || FromLinuxMode(wire) != mode {
			t.Errorf("%v is %o, and %o is %v", mode, LinuxMode(mode), wire, FromLinuxMode(wire))
		}
	}
	if old := time.Unix(-1e9, 5); !TimeOf(old).Time().Equal(old) {
		t.Errorf("%v came back as %v", old, TimeOf(old).Time())
	}
	for errno := range enames {
		if got := ErrnoFor(Ename(errno)); got != errno {
			t.Errorf("%v came back as %v", errno, got)
		}
	}
	for ename, want := range map[string]ns.Errno{"'x' directory entry not found": ns.ErrNotExist, Ename(ns.ErrLocked): ns.ErrPermission, Ename(999): ns.ErrIO} {
		if got := ErrnoFor(ename); got != want {
			t.Errorf("%q is %v, want %v", ename, got, want)
		}
	}
}

// FuzzDecode holds that whatever decodes can be encoded, and then decodes to the same.
func FuzzDecode(f *testing.F) {
	for _, b := range samples(Linux) {
		f.Add(b[4:], true)
	}
	f.Fuzz(func(t *testing.T, body []byte, linux bool) {
		d := Plan9
		if linux {
			d = Linux
		}
		DecodeDir(body)
		DecodeDirent(body)
		size := len(body) + 4
		var first, second Msg
		if Decode(append([]byte{byte(size), byte(size >> 8), 0, 0}, body...), d, &first) != nil {
			return
		}
		b, err := Append(nil, d, &first)
		if err == nil {
			err = Decode(b, d, &second)
		}
		if err != nil || !reflect.DeepEqual(first, second) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
