// Age-plugin-kyu lets age decrypt with the keys of a Kyu machine's keyring. Only a file's header goes to the machine.
//
// Run by hand, it prints an identity for "age -d -i", which holds its flags and no secret. This file is all of it.
package main

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"filippo.io/age"
	"filippo.io/age/plugin"

	"github.com/kyu-os/kyu/cmd/internal/login"
	"github.com/kyu-os/kyu/internal/keywire"
	"github.com/kyu-os/kyu/internal/text"
)

const name = "kyu"

// approvalTime is a little more than the machine waits for a use to be approved.
const approvalTime = 130 * time.Second

const usage = `usage: age-plugin-kyu [-a USER@HOST[:PORT]] [FLAGS] >IDENTITY
       age -d -i IDENTITY FILE
The identity holds these flags, and no secret. With $KYU_ADDR set, "age -d -j kyu FILE" needs none.
`

func main() {
	p, _ := plugin.New(name)
	p.RegisterFlags(nil)
	p.HandleIdentity(func(saved []byte) (age.Identity, error) { return newMachine(p, saved) })
	var flags login.Flags
	flags.Declare(flag.CommandLine)
	flag.Usage = func() {
		fmt.Fprint(os.Stderr, usage)
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.Lookup("age-plugin").Value.String() != "" {
		os.Exit(p.Main())
	} else if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	if err := printIdentity(flags); err != nil {
		fmt.Fprintln(os.Stderr, "age-plugin-kyu:", err)
		os.Exit(2)
	}
}

var errNoUser = errors.New("keys belong to a user: name the machine as USER@HOST, with -a or $KYU_ADDR")

// printIdentity keeps the flags that were given, each ended by a zero byte.
func printIdentity(flags login.Flags) error {
	c, err := flags.Config(os.Getenv)
	if err != nil {
		return err
	} else if c.User == "" {
		return errNoUser
	}
	saved := "-a=" + c.User + "@" + c.Addr + "\x00"
	flag.Visit(func(f *flag.Flag) {
		value := f.Value.String()
		if f.Name == "i" || f.Name == "known-hosts" {
			value, _ = filepath.Abs(value)
		}
		if f.Name != "a" && f.Name != "u" {
			saved += "-" + f.Name + "=" + value + "\x00"
		}
	})
	_, err = fmt.Printf("# The keyring of %s@%s. This is no secret.\n%s\n", c.User, c.Addr, plugin.EncodeIdentity(name, []byte(saved)))
	return err
}

// A machine is the age.Identity of all the keys of one user.
type machine struct{ login.Config }

func newMachine(p *plugin.Plugin, saved []byte) (age.Identity, error) {
	var flags login.Flags
	set := flag.NewFlagSet(name, flag.ContinueOnError)
	flags.Declare(set)
	if err := set.Parse(strings.FieldsFunc(string(saved), func(r rune) bool { return r == 0 })); err != nil {
		return nil, err
	}
	c, err := flags.Config(os.Getenv)
	if err == nil && c.User == "" {
		err = errNoUser
	}
	c.Ask = func(prompt string) (string, error) { return p.RequestValue(strings.TrimSpace(prompt), true) }
	return machine{c}, err
}

func (m machine) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	client, err := login.Connect(context.Background(), m.Config)
	if err != nil {
		return nil, m.Explain(err)
	}
	defer client.Close()
	defer time.AfterFunc(m.Timeout+approvalTime, func() { client.Close() }).Stop()
	session, err := client.NewSession()
	if err != nil {
		return nil, err
	}
	var complaint bytes.Buffer
	session.Stdin, session.Stderr = strings.NewReader(strings.Join(keywire.Lines(stanzas), "")), &complaint
	out, err := session.Output("keyring unwrap")
	if err != nil && complaint.Len() > 0 {
		return nil, fmt.Errorf("%s: %s", m.Addr, text.Printable(strings.TrimSpace(complaint.String())))
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", m.Addr, err)
	}
	words := strings.Fields(string(out)) // the user's profile may have printed something first
	const fileKeySize = 16
	if len(words) > 0 {
		if fileKey, err := hex.DecodeString(words[len(words)-1]); err == nil && len(fileKey) == fileKeySize {
			return fileKey, nil
		}
	}
	return nil, age.ErrIncorrectIdentity
}
