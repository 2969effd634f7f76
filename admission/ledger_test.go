package admission

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// flat asks for the same in every round from one round up to another.
type flat struct {
	from, to Round
	disk     Disk
	time     Micros
	blocks   Blocks
	bytes    Bytes
}

func (f *flat) End() Round { return f.to }

func (f *flat) Draw(s *Sheet) {
	disk, memory, network := s.Disk(f.disk), s.Memory(), s.Network()
	for i := range memory {
		if r := s.From + Round(i); r >= f.from && r < f.to {
			disk[i] += Micros(s.Sign) * f.time
			memory[i] += Blocks(s.Sign) * f.blocks
			network[i] += Bytes(s.Sign) * f.bytes
		}
	}
}

func newTestLedger() *Ledger {
	return NewLedger(Budget{Disks: []Micros{100, 100}, Memory: 100, Network: 100, Reserve: 0.1})
}

func book(curves ...Curve) Change { return Change{Book: curves} }

func TestARefusalNamesTheResourceAndTheWait(t *testing.T) {
	for resource, curve := range map[Resource]flat{
		DiskTime: {to: 20, time: 50}, Memory: {to: 20, blocks: 50}, Network: {to: 20, bytes: 50},
	} {
		l := newTestLedger()
		if _, ok := l.Apply(book(&curve)); !ok {
			t.Fatalf("%s: half of an empty ledger was refused", resource)
		}
		want := Refusal{Resource: resource, RetryRounds: 20}
		if got, ok := l.Apply(book(&curve)); ok || got != want {
			t.Errorf("%s: the other half and the reserve: %+v, %v; want %+v", resource, got, ok, want)
		}
		if _, ok := l.Apply(Change{Book: []Curve{&curve}, Priority: Admitted}); !ok {
			t.Errorf("%s: an admitted viewer was kept from the reserve", resource)
		}
	}
}

func TestTwoDemandsShareASlotOneAfterTheOther(t *testing.T) {
	l := newTestLedger()
	if _, ok := l.Apply(book(&flat{to: 10, time: 90}, &flat{from: 10, to: 5000, time: 90})); !ok {
		t.Error("demands that never overlap were refused")
	}
	if _, ok := l.Apply(book(&flat{from: 4999, to: 5001, time: 1})); ok {
		t.Error("an overlap of one round, far ahead, was accepted")
	}
}

func TestGivingBackSucceedsOverALoweredBudget(t *testing.T) {
	l, large, small := newTestLedger(), &flat{to: 9, time: 80}, &flat{to: 9, time: 60}
	l.Apply(book(large))
	l.SetDiskBudget(0, 10)
	if _, ok := l.Apply(Change{Release: []Curve{large}, Book: []Curve{small}}); !ok || l.Disk(0, 3) != 60 {
		t.Errorf("accepted %v, with %d booked; want 60", ok, l.Disk(0, 3))
	}
}

func TestPinnedAndSpareBlocksAreNotPromised(t *testing.T) {
	l := newTestLedger()
	l.Apply(book(&flat{from: 50, to: 51, blocks: 60}))
	if l.Pin(31) || !l.Pin(30) {
		t.Error("30 blocks, and no more, are free in every round")
	}
	more := Change{Book: []Curve{&flat{to: 10, blocks: 50}}, SpareBlocks: 11}
	if _, ok := l.Apply(more); ok {
		t.Error("30 pinned, 50 asked for and 11 spare fitted in 90")
	}
	l.Unpin(1)
	if _, ok := l.Apply(more); !ok {
		t.Error("29 pinned, 50 asked for and 11 spare did not fit in 90")
	}
}

func TestTheLedgerIsTheSumOfWhatItAccepted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		l, now, booked := newTestLedger(), Round(0), []*flat{}
		sum := func(curves []*flat, r Round) (disks [2]Micros, blocks Blocks) {
			for _, f := range curves {
				if r >= f.from && r < f.to {
					disks[f.disk] += f.time
					blocks += f.blocks
				}
			}
			return disks, blocks
		}
		const horizon = 300
		t.Repeat(map[string]func(*rapid.T){
			"advance": func(*rapid.T) { now = l.Advance() },
			"swap": func(t *rapid.T) {
				number := func(most int) int { return rapid.IntRange(0, most).Draw(t, "n") }
				from := now + Round(number(horizon/2))
				in := &flat{from, from + Round(number(horizon/2)), Disk(number(1)), Micros(number(60)), Blocks(number(40)), 0}
				change, after := book(in), append(slices.Clone(booked), in)
				if i := number(2 * len(booked)); i < len(booked) {
					change.Release, after = []Curve{booked[i]}, slices.Delete(after, i, i+1)
				}
				fits := true
				for r := now; r < now+horizon; r++ {
					disks, blocks := sum(after, r)
					fits = fits && max(disks[0], disks[1]) <= 90 && blocks <= 90
				}
				if _, ok := l.Apply(change); ok != fits {
					t.Fatalf("accepted: %v, fits: %v", ok, fits)
				}
				if fits {
					booked = after
				}
			},
			"": func(t *rapid.T) {
				for r := now; r < now+horizon; r++ {
					if disks, blocks := sum(booked, r); disks != [2]Micros{l.Disk(0, r), l.Disk(1, r)} || blocks != l.Memory(r) {
						t.Fatalf("round %d differs from the sum %v, %d", r, disks, blocks)
					}
				}
			},
		})
	})
}
