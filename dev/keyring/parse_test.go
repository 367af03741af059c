package keyring

import (
	"crypto/ed25519"
	"encoding/base32"
	"encoding/pem"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"filippo.io/age"
	"golang.org/x/crypto/ssh"

	"github.com/kyu-os/kyu/internal/testkit"
)

func TestCodesAreThoseOfRFC6238(t *testing.T) {
	times := []int64{59, 1111111109, 1111111111, 1234567890, 2000000000, 20000000000}
	for _, c := range []struct {
		algorithm string
		size      int
		codes     string
	}{
		{"SHA1", 20, "94287082 07081804 14050471 89005924 69279037 65353130"},
		{"SHA256", 32, "46119246 68084774 67062674 91819424 90698825 77737706"},
		{"SHA512", 64, "90693936 25091201 99943326 93441116 38618901 47863826"},
	} {
		secret := base32.StdEncoding.EncodeToString([]byte(strings.Repeat("1234567890", 7)[:c.size]))
		k, _, err := parse("otpauth://totp/x?digits=8&algorithm=" + c.algorithm + "&secret=" + secret)
		testkit.Must(t, err)
		for i, want := range strings.Fields(c.codes) {
			if got, err := k.generator.codeAt(time.Unix(times[i], 0)); got != want {
				t.Errorf("%s at %d: %q, %v; want %s", c.algorithm, times[i], got, err, want)
			}
		}
	}
}

func TestNineAndTenDigits(t *testing.T) {
	for digits, want := range map[string]string{"9": "094287082", "10": "1094287082"} { // from RFC 4226's table
		k, _, err := parse("otpauth://totp/x?secret=GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ&digits=" + digits)
		testkit.Must(t, err)
		if got, _ := k.generator.codeAt(time.Unix(59, 0)); got != want {
			t.Errorf("the code is %s, want %s", got, want)
		}
	}
}

func TestLinksAsAppsExportThem(t *testing.T) {
	want, _, err := parse("otpauth://totp/x?secret=GEZDGNBVGY3TQOJQGEZDG")
	testkit.Must(t, err)
	for link, about := range map[string]string{
		"otpauth://totp/Big%20Bank%3Ame%40x.org?period=30&digits=6&algorithm=SHA1&secret=GEZDGNBVGY3TQOJQGEZDG&issuer=Big%20Bank": "Big Bank:me@x.org",
		"otpauth://totp/me?secret=gezd%20gnbv+gy3t qojq-gezd g%3D%3D%3D&issuer=Big+Bank":                                          "Big Bank:me",
		"otpauth://totp/100% Shop #1?secret=GEZDGNBVGY3TQOJQGEZDG===&algorithm=sha-1&image=https://example.com/a?b=c":             "100% Shop #1",
		`"OTPAUTH://TOTP/x?issuer=x&amp;Secret=GEZDGNBVGY3TQOJQGEZDG"`:                                                            "x",
		"otpauth://totp?secret=GEZDGNBVGY3TQOJQGEZDG":                                                                             "",
	} {
		if k, _, err := parse(link); err != nil || *k.generator != *want.generator || k.about != about {
			t.Errorf("%s: %+v, %v", link, k, err)
		}
	}
}

func samples(t testing.TB) (all []string) {
	for _, kind := range []string{"ssh", "age"} {
		text, err := generate(kind)
		testkit.Must(t, err)
		all = append(all, strings.TrimSpace(text)+"\n")
	}
	hybrid, err := age.GenerateHybridIdentity()
	testkit.Must(t, err)
	return append(all, hybrid.String()+"\n", "otpauth://totp/x?secret=GEZDGNBV\n")
}

func TestKeysAsEditorsSaveThem(t *testing.T) {
	inUTF16 := func(s string) string {
		saved := []byte{0xff, 0xfe}
		for _, unit := range utf16.Encode([]rune(s)) {
			saved = append(saved, byte(unit), byte(unit>>8))
		}
		return string(saved)
	}
	for _, sample := range samples(t) {
		want, _, err := parse(sample)
		testkit.Must(t, err)
		for _, saved := range []string{
			strings.TrimSpace(sample), "\ufeff" + sample, strings.ReplaceAll(sample, "\n", "\r\n"), inUTF16(sample),
			"# a comment\n\n" + sample + "\n\n", "\t" + strings.ReplaceAll(sample, "\n", " \n\t"), strings.ReplaceAll(sample, "\n", "\u00a0\n"),
		} {
			k, plain, err := parse(saved)
			if err == nil {
				k, _, err = parse(plain)
			}
			if err != nil || !k.sharesSecretWith(want) {
				t.Errorf("%q: %v", saved, err)
			}
		}
	}
}

func TestRefusalsNameTheCauseAndNotTheSecret(t *testing.T) {
	all := samples(t)
	sshKey, ageKey := all[0], all[1]
	_, private, _ := ed25519.GenerateKey(nil)
	private[ed25519.SeedSize] ^= 1
	mismatched, _ := ssh.MarshalPrivateKey(private, "")
	slow := append([]byte("openssh-key-v1\x00"), ssh.Marshal(struct {
		Cipher, Function string
		Options          []byte
		Keys             uint32
		Public, Private  []byte
	}{"aes256-ctr", "bcrypt", []byte("\x00\x00\x00\x01s\x00\x00\x07\xff"), 1, []byte(mustParse(t, sshKey).wire), nil})...)
	const link = "otpauth://totp/x?secret=GEZDGNBV"
	for saved, want := range map[string]string{
		"":                                     "no key",
		"\x00\x01":                             "not text",
		strings.Repeat("x", maxKeyFile+1):      "at most",
		mustParse(t, sshKey).publicText():      "public key",
		mustParse(t, ageKey).publicText():      "public key",
		"PuTTY-User-Key-File-3: ssh-ed25519":   "PuTTY",
		sshKey + sshKey:                        "more than one",
		sshKey[:len(sshKey)/2]:                 "cut short",
		string(pem.EncodeToMemory(mismatched)): "do not match",
		string(pem.EncodeToMemory(&pem.Block{Type: "OPENSSH PRIVATE KEY", Bytes: slow})) + "phrase": "rounds",
		string(pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY"})):                       "ssh-keygen -p",
		ageKey[:40] + ageKey[41:]:               "damaged",
		strings.Repeat(ageKey, maxIdentities+1): "identities",
		link + "\n" + link:                      "each link by itself",
		link + "1":                              "secret",
		link + "A":                              "secret",
		link + "&algorithm=SHA224":              "algorithm",
		link + "&period=0":                      "period",
		link + "&digits=six":                    "digits",
		link + "&encoder=other":                 "encoder",
		"otpauth://hotp/x?secret=GEZDGNBV":      "totp",
		"otpauth-migration://offline?data=AA":   "many accounts",
	} {
		_, _, err := parse(saved)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "GEZD") || strings.Contains(err.Error(), ageKey[20:30]) {
			t.Errorf("%.80q: %v; want %q", saved, err, want)
		}
	}
}

func mustParse(t *testing.T, saved string) *key {
	k, _, err := parse(saved)
	testkit.Must(t, err)
	return k
}

// What is taken in must come back from the store as the same key.
func FuzzParse(f *testing.F) {
	for _, sample := range samples(f) {
		f.Add(sample)
	}
	f.Fuzz(func(t *testing.T, saved string) {
		if k, plain, err := parse(saved); err == nil && !mustParse(t, plain).sharesSecretWith(k) {
			t.Errorf("%q was kept as %q", saved, plain)
		}
	})
}
