package files

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"math/bits"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/chacha20poly1305"
)

// A reader knows only what docs/internals/store-format.md says, and shares no code with the store.
type reader struct {
	t     *testing.T
	image []byte
	keys  [2][]byte // the store's, by number
}

func (r *reader) decrypt(key, nonce, sealed, extra []byte) []byte {
	aead, _ := chacha20poly1305.NewX(key)
	plain, err := aead.Open(nil, nonce, sealed, extra)
	if err != nil {
		r.t.Fatal(err)
	}
	return plain
}

func derive(key []byte, text string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

// block is given the hash of a sealed label, or "".
func (r *reader) block(pointer []byte, sealed, kind string) []byte {
	b := r.image[le.Uint32(pointer)*4096:][:4096:4096]
	if sealed != "" {
		key := derive(r.keys[le.Uint16(pointer[12:])], "kyu label key\x00"+sealed)
		return r.decrypt(key, append(pointer[12:28:28], make([]byte, 8)...), append(b, pointer[28:44]...), []byte(kind))
	}
	v := [4]uint32{0x24234428, 0x85ebca77, 0, 0x61c8864f}
	for i := range 1024 {
		v[i%4] = bits.RotateLeft32(v[i%4]+le.Uint32(b[4*i:])*0x85ebca77, 13) * 0x9e3779b1
	}
	if xxhash.Sum64(le.AppendUint32(le.AppendUint32(le.AppendUint32(le.AppendUint32(nil, v[0]), v[1]), v[2]), v[3])) != le.Uint64(pointer[12:]) {
		r.t.Fatal("a sum is wrong")
	}
	return b
}

func (r *reader) get(pointer []byte, sealed, want string) (value []byte) {
	page := r.block(pointer, sealed, "p")
	for i := range int(le.Uint16(page[2:])) {
		item := page[le.Uint16(page[6+2*i:]):]
		k := string(item[4:][:le.Uint16(item)])
		if k == want || page[0] > 0 && k < want {
			value = item[4+len(k):][:le.Uint16(item[2:])]
		}
	}
	if page[0] > 0 {
		return r.get(value, sealed, want)
	}
	return value
}

func (r *reader) record(table []byte, hash string, node uint64, rest string) (value []byte, sealed string) {
	entry := r.get(table, "", "L"+hash)
	if bytes.HasPrefix(entry[44:], []byte("read=")) {
		sealed = hash
	}
	return r.get(entry, sealed, string(be.AppendUint64(nil, node))+rest), sealed
}

func (r *reader) file(table []byte, path string) string {
	names := strings.Split(path, "/")
	sum := sha256.Sum224([]byte(names[0]))
	hash, node := string(sum[:]), uint64(1)
	for _, name := range names[1:] {
		entry, _ := r.record(table, hash, node, "\x05"+name)
		node = le.Uint64(entry[1:])
		if len(entry) > 17 {
			hash = string(entry[17:])
		}
	}
	inode, _ := r.record(table, hash, node, "\x01")
	data := make([]byte, le.Uint64(inode[16:]))
	for c := 0; c*65536 < len(data); c++ {
		chunk, sealed := r.record(table, hash, node, "\x06"+string(be.AppendUint64(nil, uint64(c))))
		for i, at := 0, 2; at < len(chunk); i++ {
			if le.Uint16(chunk)>>i&1 != 0 {
				copy(data[(16*c+i)*4096:], r.block(chunk[at:], sealed, "d"))
				at += 20
				if sealed != "" {
					at += 24
				}
			}
		}
	}
	return string(data)
}

func TestTheFormatPageIsEnoughToWriteAReader(t *testing.T) {
	r := reader{t: t, image: make([]byte, 4<<20)}
	loadFormat1(t).ReadAt(r.image, 0)
	newest := make([]byte, 512)
	for i := range 16 {
		s := r.image[(8+i/8*120+i%8)*4096:]
		if string(s[:12]) == "kyu commit\n\x00" && xxhash.Sum64(s[:496]) == le.Uint64(s[496:]) && le.Uint64(s[40:]) > le.Uint64(newest[40:]) {
			newest = s
		}
	}
	slot := newest[168:248]
	wrapper := argon2.IDKey([]byte(format1Passphrase), slot[8:32], uint32(slot[2]), 1024*uint32(le.Uint16(slot[4:])), slot[3], 32)
	r.keys[le.Uint16(slot[6:])] = r.decrypt(wrapper, slot[8:32], slot[32:], slot[:8])
	r.keys[0] = r.decrypt(derive(r.keys[1], "kyu retired key\x00"), make([]byte, 24), r.get(newest[112:], "", "K\x00\x00"), nil)

	table, snapshot := newest[112:], r.get(newest[132:], "", "S\x00\x00\x00\x01")
	for _, c := range [][2]string{
		{r.file(table, "public/text"), "That is public/text"},
		{r.file(table, "public/sparse \xff"), strings.Repeat("\x00", 200_000) + "far"},
		{r.file(table, "public/shared"), ""},
		{r.file(table, "public/early"), "under the first key"},
		{r.file(table, "read=alice write=alice/text"), "this is alice/text"},
		{r.file(snapshot, "public/text"), "this is public/text"},
		{string(snapshot[44:]), "kept"},
	} {
		if got, want := c[0], c[1]; got != want {
			t.Errorf("got %.40q, want %.40q", got, want)
		}
	}
}
