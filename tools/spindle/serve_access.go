package main

import (
	"crypto/tls"
	"fmt"
	"net/netip"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

func accessFlags() []cli.Flag {
	return []cli.Flag{
		&cli.StringFlag{Name: "tls-cert", Usage: "serve HTTPS with the certificate chain in this PEM `FILE`"},
		&cli.StringFlag{Name: "tls-key", Usage: "the PEM `FILE` with the certificate's private key"},
		signKeyFlag("take only URLs that are signed with the key in `FILE`; repeat it to accept several"),
		&cli.IntFlag{Name: "streams-per-client", DefaultText: "no limit", Usage: "let one address have at most `N` streams"},
		&cli.StringSliceFlag{Name: "trusted-proxy", Usage: "believe X-Forwarded-For from this `CIDR|IP`; may be repeated"},
		&cli.IntFlag{Name: "max-connections", Value: defaultMaxConnections, Usage: "keep at most `N` connections of viewers open"},
	}
}

// portRules are what the public ports enforce before the server sees a request.
type portRules struct {
	tls         *tls.Config // nil for plain HTTP
	connections *connectionCap
}

// readAccess checks the flags of accessFlags, and puts into options what the server enforces.
func readAccess(c *cli.Context, options *server.Options) (rules portRules, err error) {
	if options.StreamsPerClient = c.Int("streams-per-client"); options.StreamsPerClient < 0 {
		return rules, fmt.Errorf("--streams-per-client %d: must be 1 or more, or 0 for no limit", options.StreamsPerClient)
	}
	for _, text := range c.StringSlice("trusted-proxy") {
		// A variable cannot be repeated, so it holds a list.
		for item := range strings.SplitSeq(text, ",") {
			proxy, ok := parseProxy(strings.TrimSpace(item))
			if !ok {
				return rules, fmt.Errorf("--trusted-proxy %q: must be an address or a network, such as 10.0.0.7 or 10.0.0.0/8", item)
			}
			options.TrustedProxies = append(options.TrustedProxies, proxy)
		}
	}
	if options.SignKeys, err = readSignKeys(c); err != nil {
		return rules, err
	}
	rules.connections = &connectionCap{limit: c.Int("max-connections"), logger: options.Logger}
	if rules.connections.limit < 1 {
		return rules, fmt.Errorf("--max-connections %d: must be 1 or more", rules.connections.limit)
	}
	rules.tls, err = serverTLS(c, options.Logger)
	return rules, err
}

// parseProxy gives an IPv4 network in its own form, which is how peers are compared.
func parseProxy(text string) (netip.Prefix, bool) {
	network, err := netip.ParsePrefix(text)
	if err != nil {
		address, _ := netip.ParseAddr(text)
		network = netip.PrefixFrom(address, address.BitLen())
	}
	if address := network.Addr(); address.Is4In6() {
		const mappingBits = 96
		network = netip.PrefixFrom(address.Unmap(), network.Bits()-mappingBits)
	}
	return network.Masked(), network.IsValid()
}

func printHowToSign(options server.Options) {
	if len(options.SignKeys) > 0 {
		fmt.Println("URLs play only once they are signed: spindle sign --sign-key-file FILE URL")
	}
}
