package hls

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/asticode/go-astits"
)

// The pictures are random bytes, so this also shows that wrong NAL lengths change no size.
func TestRemuxedSegmentsJoinIntoOneTransportStream(t *testing.T) {
	for seed := range uint64(10) {
		file, tracks := interleave(rand.New(rand.NewPCG(seed, 0)), 10*time.Second, 300*time.Millisecond)
		tracks[0].Codec, tracks[0].Config = "h264", []byte{1, 66, 0, 30, 0xff, 0xe1, 0, 1, 0x67, 1, 0, 1, 0x68}
		tracks[1].Codec, tracks[1].Config = "aac", []byte{0x12, 0x10}
		m, err := newMovie(tracks)
		if err != nil {
			t.Fatal(err)
		}
		x := newRemux(m)
		var joined []byte
		for number := range m.segments {
			joined = append(joined, render(t, x.content(number), file)...)
		}

		counts := map[pid]byte{}
		for data := range slices.Chunk(joined, packetBytes) {
			p := (*packet)(data)
			if p[3]&0x0f != counts[p.pid()]&0x0f {
				t.Fatalf("seed %d: the continuity counter of PID %d breaks", seed, p.pid())
			}
			counts[p.pid()]++
		}

		var next [2]int
		for demuxer := astits.NewDemuxer(t.Context(), bytes.NewReader(joined), astits.DemuxerOptPacketSize(packetBytes)); ; {
			got, err := demuxer.NextData()
			if errors.Is(err, astits.ErrNoMorePackets) {
				break
			} else if err != nil {
				t.Fatal(err)
			}
			if got.PES == nil {
				continue
			}
			k := got.PID - basePID - 1
			want := tracks[k].samples.At(next[k])
			next[k]++
			if pts := got.PES.Header.OptionalHeader.PTS.Base; pts != int64(firstStamp)+90*(want.PTS()+40) ||
				k == 0 && bytes.HasPrefix(got.PES.Data, []byte(startCode+"\x09\xf0"+startCode+"\x67"+startCode+"\x68")) != want.Key ||
				k == 1 && !bytes.Equal(got.PES.Data[adtsBytes:], file[want.OffsetBytes:want.EndBytes()]) {
				t.Fatalf("seed %d: track %d has % x at %d, want %+v", seed, k, got.PES.Data, pts, want)
			}
		}
		if next != [2]int{tracks[0].samples.Len(), tracks[1].samples.Len()} {
			t.Fatalf("seed %d: only %v samples were sent", seed, next)
		}
	}
}
