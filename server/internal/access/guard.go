package access

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// subscriberBits is how much of an IPv6 address its user cannot choose.
const subscriberBits = 64

// A Guard holds a server's rules of access. The zero value lets everyone in, and
// believes no proxy.
type Guard struct {
	// Keys are all accepted. With none, URLs need no signature.
	Keys           []Key
	TrustedProxies []netip.Prefix
}

// WantsSignatures reports whether URLs must be signed.
func (g *Guard) WantsSignatures() bool { return len(g.Keys) > 0 }

// Client returns who counts against the limit of streams: an IPv4 address, an IPv6
// /64, or nothing for a peer without an address. forwardedFor has the values of
// X-Forwarded-For, to which each proxy appends the peer that it saw.
func (g *Guard) Client(peer string, forwardedFor []string) string {
	client := parseAddress(peer)
	for hops := strings.Join(forwardedFor, ","); hops != "" && g.trusts(client); {
		comma := strings.LastIndexByte(hops, ',')
		last := strings.TrimSpace(hops[comma+1:])
		if hops = hops[:max(comma, 0)]; last == "" {
			continue
		}
		hop := parseAddress(last)
		if !hop.IsValid() {
			break // no one vouches for what stands before it
		}
		client = hop
	}
	switch {
	case client.Is4():
		return client.String()
	case client.Is6():
		return netip.PrefixFrom(client, subscriberBits).Masked().String()
	}
	return ""
}

func (g *Guard) trusts(address netip.Addr) bool {
	return slices.ContainsFunc(g.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(address) })
}

// parseAddress takes an address with or without a port. It is invalid if there is none.
func parseAddress(text string) netip.Addr {
	withPort, err := netip.ParseAddrPort(text)
	address := withPort.Addr()
	if err != nil {
		address, _ = netip.ParseAddr(strings.Trim(text, "[]"))
	}
	return address.Unmap().WithZone("")
}

// WriteWhile lets a response wait for its client as long as a stream lives, and no
// longer. The handler calls release before it returns.
func WriteWhile(life context.Context, w http.ResponseWriter) (release func()) {
	control, interrupted := http.NewResponseController(w), make(chan struct{})
	_ = control.SetWriteDeadline(time.Time{}) // not every writer has one
	stop := context.AfterFunc(life, func() {
		defer close(interrupted)
		_ = control.SetWriteDeadline(time.Now())
	})
	return func() {
		if !stop() {
			<-interrupted // a writer must not be touched once its handler has returned
		}
	}
}
