// Package soak holds one long test of the real command on loopback: viewers,
// seeks, stuck clients, uploads, removals and a scrub, with a kill -9 in between.
//
//	SPINDLE_SOAK=10m go test -v -timeout 15m ./tools/internal/soak
package soak
