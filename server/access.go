package server

import (
	"fmt"
	"slices"
	"time"

	"github.com/spindle-vod/spindle/server/internal/access"
)

// Sign returns the query string, without its "?", that opens a title until a time
// on a server that has key among its Options.SignKeys. The same one serves for
// /v/, /dl/, /watch/, HLS and RTSP. The title need not exist yet.
func Sign(key []byte, name string, expires time.Time) (query string, err error) {
	signer, err := access.NewKey(key)
	if err != nil {
		return "", err
	}
	if name, err = CleanName(name); err != nil {
		return "", err
	}
	return signer.Sign(name, expires), nil
}

func (o Options) guard() (*access.Guard, error) {
	guard := &access.Guard{TrustedProxies: slices.Clone(o.TrustedProxies)}
	for i, secret := range o.SignKeys {
		key, err := access.NewKey(secret)
		if err != nil {
			return nil, fmt.Errorf("SignKeys[%d]: %w", i, err)
		}
		guard.Keys = append(guard.Keys, key)
	}
	return guard, nil
}
