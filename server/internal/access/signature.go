package access

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"
)

const (
	// MinKeyBytes lets 32 random bytes pass even if they end in line breaks.
	MinKeyBytes = 24
	// parameter holds the expiry too, so that a URL has no & for a shell to trip on.
	parameter = "sig"
	// purpose keeps a signature from meaning anything else under the same key.
	purpose = "spindle-url-1"
)

// Why a request is forbidden. The text is for the client.
var (
	ErrForbidden = errors.New("forbidden")
	ErrUnsigned  = fmt.Errorf("%w: this server takes only signed URLs", ErrForbidden)
	ErrWrong     = fmt.Errorf("%w: the URL's signature is wrong", ErrForbidden)
	ErrExpired   = fmt.Errorf("%w: the URL has expired", ErrForbidden)
)

// A Key signs URLs.
type Key struct{ secret []byte }

// NewKey drops the line breaks at the end of a secret, which editors add.
func NewKey(secret []byte) (Key, error) {
	secret = bytes.TrimRight(secret, "\r\n")
	if len(secret) < MinKeyBytes {
		return Key{}, fmt.Errorf("the key has %d bytes, and needs at least %d", len(secret), MinKeyBytes)
	}
	return Key{bytes.Clone(secret)}, nil
}

// Sign returns the query string that opens a title until a time, rounded down to a second.
func (k Key) Sign(name string, expires time.Time) string {
	return parameter + "=" + k.signature(name, expires.Unix())
}

func (k Key) signature(name string, expiresUnix int64) string {
	expiry := strconv.FormatInt(expiresUnix, 10)
	mac := hmac.New(sha256.New, k.secret)
	mac.Write([]byte(purpose + "\n" + expiry + "\n" + norm.NFC.String(name)))
	return expiry + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// A Pass is a signature that has been found genuine. The zero Pass is what
// everyone has where none is needed.
type Pass struct {
	signature string
	expires   time.Time
}

// Signed reports whether the response is only for those who have the signature.
func (p Pass) Signed() bool { return p.signature != "" }

// ExpiredAt reports whether the pass has run out by a time.
func (p Pass) ExpiredAt(t time.Time) bool { return p.Signed() && !t.Before(p.expires) }

// QuerySuffix returns what carries the pass on at the end of another URL's query.
// It has no character that needs escaping.
func (p Pass) QuerySuffix() string {
	if !p.Signed() {
		return ""
	}
	return "&" + parameter + "=" + p.signature
}

// Check returns the pass that a query string holds for a title, or an ErrForbidden.
func (g *Guard) Check(name, rawQuery string) (Pass, error) {
	pass, err := g.Authenticate(name, rawQuery)
	if pass.ExpiredAt(time.Now()) {
		return Pass{}, ErrExpired
	}
	return pass, err
}

// Authenticate is Check for a caller that judges the expiry itself.
func (g *Guard) Authenticate(name, rawQuery string) (Pass, error) {
	if !g.WantsSignatures() {
		return Pass{}, nil
	}
	query, _ := url.ParseQuery(rawQuery) // it keeps the pairs that are well formed
	given := query.Get(parameter)
	if given == "" {
		return Pass{}, ErrUnsigned
	}
	expiry, _, _ := strings.Cut(given, ".")
	expiresUnix, err := strconv.ParseInt(expiry, 10, 64)
	// Comparing whole texts leaves each signature one spelling.
	made := func(k Key) bool { return hmac.Equal([]byte(given), []byte(k.signature(name, expiresUnix))) }
	if err != nil || !slices.ContainsFunc(g.Keys, made) {
		return Pass{}, ErrWrong
	}
	return Pass{given, time.Unix(expiresUnix, 0)}, nil
}
