package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"strings"
)

// A guard decides who may use the admin port.
type guard struct {
	// tokenHash is nil without a token. Comparing hashes hides even its length.
	tokenHash []byte
	origins   *http.CrossOriginProtection
}

func newGuard(token string) guard {
	g := guard{origins: http.NewCrossOriginProtection()}
	if token != "" {
		g.tokenHash = hash(token)
	}
	return g
}

func hash(token string) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

// protect keeps other sites from framing a response, or loading it as a script or picture.
func protect(header http.Header) {
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("X-Frame-Options", "DENY")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
}

func (g guard) check(r *http.Request) error {
	switch {
	// A site can point its own name at 127.0.0.1, but the browser still sends that name.
	case g.tokenHash == nil && !isLoopback(r.Host):
		return errorf(Forbidden, "without a token, the admin port answers only to localhost and loopback addresses, not to %q", r.Host)
	case isPage(r.URL.Path):
		return nil
	case g.isCrossOrigin(r):
		return errorf(Forbidden, "the admin port takes no requests from other sites' pages")
	case g.tokenHash != nil && !g.hasToken(r):
		return errorf(Unauthorized, "the admin token is missing or wrong")
	}
	return nil
}

// isPage tells the dashboard's files, which are the same on every server, from data.
func isPage(urlPath string) bool {
	return urlPath == "/" || urlPath == "/favicon.ico" || strings.HasPrefix(urlPath, "/assets/") && path.Clean(urlPath) == urlPath
}

// isCrossOrigin judges a GET as it would a POST, since a profile or a digest is work too.
func (g guard) isCrossOrigin(r *http.Request) bool {
	asPost := *r
	asPost.Method = http.MethodPost
	return g.origins.Check(&asPost) != nil
}

func (g guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(hash(strings.TrimSpace(token)), g.tokenHash) == 1
}

func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}
