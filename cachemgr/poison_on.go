//go:build invariants

package cachemgr

import "bytes"

var poisonBytes = bytes.Repeat([]byte{0xdb}, 4096)

func poison(data []byte) {
	for len(data) > 0 {
		data = data[copy(data, poisonBytes):]
	}
}
