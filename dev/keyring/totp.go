package keyring

// One-time codes, as in RFC 6238.

import (
	"cmp"
	"encoding/base32"
	"fmt"
	"html"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/hotp"

	"github.com/kyu-os/kyu/ns"
)

// A generator is what an otpauth link says about its codes.
type generator struct {
	secret  string // in base32
	period  int64  // seconds
	options hotp.ValidateOpts
}

var algorithms = map[string]otp.Algorithm{"SHA1": otp.AlgorithmSHA1, "SHA256": otp.AlgorithmSHA256, "SHA512": otp.AlgorithmSHA512}

func (g *generator) codeAt(now time.Time) (string, error) {
	return hotp.GenerateCodeCustom(g.secret, uint64(now.Unix()/g.period), g.options)
}

// parseLink refuses a value that it does not know, where package otp would take a default and give wrong codes.
func parseLink(lines []string) (*key, string, error) {
	if len(lines) > 1 {
		return nil, "", invalid("a key for codes is one otpauth:// link on one line, and this has %d lines; import each link by itself", len(lines))
	}
	link := strings.Trim(lines[0], `"'<>`)
	if strings.Contains(link, "&amp;") {
		link = html.UnescapeString(link)
	}
	kind, rest, _ := strings.Cut(link, "://")
	path, query, _ := strings.Cut(rest, "?")
	method, account, _ := strings.Cut(path, "/")
	values := map[string]string{}
	for pair := range strings.SplitSeq(query, "&") { // package url would stop at the # and % that exports leave in names
		name, value, _ := strings.Cut(pair, "=")
		values[strings.ToLower(name)] = unescape(value)
	}
	steam := strings.EqualFold(method, "steam") || strings.EqualFold(values["encoder"], "steam")
	secret := strings.ToUpper(strings.NewReplacer(" ", "", "+", "", "-", "", "=", "").Replace(values["secret"]))
	raw, badSecret := base32.StdEncoding.WithPadding(base32.NoPadding).DecodeString(secret)
	period, badPeriod := strconv.ParseInt(cmp.Or(values["period"], "30"), 10, 32)
	digits, badDigits := strconv.Atoi(cmp.Or(values["digits"], "6"))
	algorithm, knownAlgorithm := algorithms[strings.ReplaceAll(strings.ToUpper(cmp.Or(values["algorithm"], "SHA1")), "-", "")]
	g := &generator{base32.StdEncoding.EncodeToString(raw), period, hotp.ValidateOpts{Digits: otp.Digits(digits), Algorithm: algorithm}}
	switch {
	case !strings.EqualFold(kind, "otpauth"):
		return nil, "", invalid("the line must start with otpauth://")
	case !steam && !strings.EqualFold(method, "totp"):
		return nil, "", invalid("only links of the form otpauth://totp/ are supported, whose codes go by the time")
	case badSecret != nil || len(raw) == 0 || len(strings.TrimRight(g.secret, "=")) != len(secret):
		return nil, "", invalid("the link's secret is missing or damaged: it is written in the letters A to Z and the digits 2 to 7")
	case badPeriod != nil || period < 1:
		return nil, "", invalid("the link's period is not a number of seconds")
	case !knownAlgorithm:
		return nil, "", invalid("the link's algorithm is not SHA1, SHA256 or SHA512")
	case steam:
		g.options.Encoder, g.options.Digits = otp.EncoderSteam, 5
	case values["encoder"] != "":
		return nil, "", invalid("the link's encoder is not supported")
	case badDigits != nil || digits < 6 || digits > 10:
		return nil, "", invalid("the link's digits are not from 6 to 10")
	}
	about := unescape(account)
	if issuer := strings.ReplaceAll(values["issuer"], "+", " "); !strings.Contains(about, issuer) {
		about = issuer + ":" + about
	}
	return &key{kind: "totp", about: fmt.Sprintf("%.100s", about), generator: g}, link + "\n", nil
}

func unescape(s string) string {
	if plain, err := url.PathUnescape(s); err == nil {
		return plain
	}
	return s
}

var errClockNotSet = ns.ErrRange.With("no one has set the clock since the machine started, so a code could be wrong; " +
	`the owner sets it with "date SECONDS", or by any "kyu" command`)

// code answers a read of a key's file of that name.
func (c caller) code(name string) ([]byte, error) {
	k, err := c.key(name)
	switch {
	case err != nil:
		return nil, err
	case k.generator == nil:
		return nil, ns.ErrStale
	case !c.d.config.ClockIsSet():
		return nil, errClockNotSet
	}
	if err := c.use(k, "code", ""); err != nil {
		return nil, err
	}
	code, err := k.generator.codeAt(c.Now())
	return []byte(code + "\n"), err
}
