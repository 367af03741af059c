//go:build linux && arm

package main

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"crypto/sha512"
	"fmt"
	"hash"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/dev/vtree"
	"github.com/kyu-os/kyu/ns"
)

type signer struct {
	key atomic.Pointer[ed25519.PrivateKey]
}

var errNoKey = ns.ErrAgain.With("the signer has no key yet: is the store there, and unlocked?")

func (s *signer) device() ns.Device {
	public := func(context.Context, ns.Caller) (string, error) {
		if key := s.key.Load(); key != nil {
			return fmt.Sprintf("%x\n", key.Public()), nil
		}
		return "", errNoKey
	}
	open := func(context.Context, ns.Caller, ns.OpenFlag) (ns.Handle, error) {
		if key := s.key.Load(); key != nil {
			return &request{key: *key, message: sha512.New()}, nil
		}
		return nil, errNoKey
	}
	return vtree.NewDevice('S', "signer", vtree.NewDir(
		vtree.File{Name: "public", Mode: 0o444, Text: public},
		vtree.File{Name: "sign", Mode: 0o666, Observed: true, Open: open},
	))
}

// A request is one opening of the sign file: write a message, and read its Ed25519ph signature in hex.
// Only the hash is kept, so a message may be of any length.
type request struct {
	key ed25519.PrivateKey

	mu      sync.Mutex
	message hash.Hash
	signed  bool
	reply   []byte
}

func (r *request) Write(_ context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.signed {
		r.message.Reset()
		r.signed = false
	}
	return r.message.Write(p)
}

func (r *request) Read(_ context.Context, _ ns.Caller, p []byte, _ int64) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.signed {
		signature, err := r.key.Sign(nil, r.message.Sum(nil), crypto.SHA512)
		if err != nil {
			return 0, err
		}
		r.signed, r.reply = true, fmt.Appendf(nil, "%x\n", signature)
	}
	n := copy(p, r.reply)
	r.reply = r.reply[n:]
	return n, nil
}

func (*request) Close() error { return nil }
