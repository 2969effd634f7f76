//go:build !invariants

package cachemgr

func poison([]byte) {}
