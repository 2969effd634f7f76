//go:build !linux

package cachemgr

import "github.com/ncw/directio"

func allocateSlab(size int) ([]byte, error) { return directio.AlignedBlock(size), nil }

func freeSlab([]byte) {}
