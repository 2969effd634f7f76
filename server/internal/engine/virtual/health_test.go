package virtual

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/engine/core"
)

func eachPolicy(t *testing.T, disks int, run func(*story)) {
	for _, policy := range []core.Policy{core.Prefix, core.Auto} {
		t.Run(string(policy), func(t *testing.T) {
			config := core.Config{Policy: policy, MemoryBytes: 512 << 20}
			for range disks {
				config.Disks = append(config.Disks, core.DiskConfig{Profile: hardDisk, SpanBytes: 200 << 30})
			}
			run(newStory(t, config))
		})
	}
}

func (s *story) watchMany(count int, disks ...admission.Disk) {
	for range count {
		s.watch(s.title(disks...))
		s.wait(0.5)
	}
}

func TestADiskAtHalfSpeedShedsTheNewestAndThenRecovers(t *testing.T) {
	eachPolicy(t, 1, func(s *story) {
		full, _ := s.fill()
		s.Disk(0).Slowdown = 2
		s.wait(5)
		if slowdown := s.core.DiskStats()[0].Slowdown; slowdown < 1.8 {
			s.t.Errorf("after five rounds the slowdown is %.2f", slowdown)
		}
		s.wait(60)
		settled := s.core.Stats()
		s.wait(120)
		if now := s.core.Stats(); now.LateBlocks != settled.LateBlocks || now.Shed != settled.Shed {
			s.t.Errorf("it has not settled: %+v, then %+v", settled, now)
		}
		left := settled.Viewers
		if left < full*35/100 || left > full*55/100 {
			s.t.Errorf("%d of %d viewers are left", left, full)
		}
		for i, p := range s.players {
			report := p.Report()
			if shed := errors.Is(report.Err, core.ErrShed); shed != (i >= left) {
				s.t.Fatalf("viewer %d of %d, with %d left: %+v", i, full, left, report)
			}
		}

		s.Disk(0).Slowdown = 1
		s.wait(20)
		if more, _ := s.fill(); left+more < full*93/100 {
			s.t.Errorf("%d viewers after recovery, and %d before", left+more, full)
		}
	})
}

func TestADiskThatIsSlowFromTheStartLetsNoOneDown(t *testing.T) {
	eachPolicy(t, 1, func(s *story) {
		s.Disk(0).Slowdown = 2
		s.fill()
		s.wait(120)
		s.wantNoStall()
	})
}

func TestAFreezeOfASecondStopsAdmissionAndEndsNoOne(t *testing.T) {
	eachPolicy(t, 1, func(s *story) {
		full, _ := s.fill()
		for _, p := range s.players[full-5:] {
			p.Close()
		}
		s.players = s.players[:full-5]
		s.wait(10)
		s.Disk(0).Freeze(s.Now(), time.Second)
		s.wait(60)
		if stats := s.core.Stats(); stats.Shed > 0 || stats.Viewers != full-5 {
			s.t.Errorf("%+v", stats)
		}
		s.wantNoStall()
		s.watch(s.title())

		s.Disk(0).Freeze(s.Now(), 30*time.Second)
		s.wait(20)
		if _, refusal := s.tryWatch(s.title()); refusal == nil || refusal.Resource != admission.DiskTime {
			s.t.Errorf("a frozen disk answered %+v", refusal)
		}
	})
}

func TestViewersSpreadOverCopies(t *testing.T) {
	eachPolicy(t, 2, func(s *story) {
		s.watchMany(40, 0)
		s.watchMany(40, 0, 1)
		disks := s.core.DiskStats()
		if gap := (disks[0].Promised - disks[1].Promised).Abs(); gap > disks[0].Promised/8 {
			s.t.Errorf("%+v", disks)
		}
	})
}

func TestViewersMoveOffAFailingDisk(t *testing.T) {
	for name, fail := range map[string]func(*story){
		"errors": func(s *story) { s.Disk(0).Fault = func(*core.Job) error { return errors.New("I/O error") } },
		"hangs":  func(s *story) { s.Disk(0).Freeze(s.Now(), time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			eachPolicy(t, 3, func(s *story) {
				s.watchMany(30, 2)
				bystanders := s.players
				s.watchMany(30, 0, 1)
				s.wait(30)
				fail(s)
				s.wait(120)
				if stats := s.core.Stats(); stats.Viewers != 60 || stats.Moved < 10 || s.core.DiskStats()[0].Promised != 0 {
					s.t.Errorf("%+v", stats)
				}
				if name == "hangs" { // that takes some rounds to tell from a freeze
					s.players = bystanders
				}
				s.wantNoStall()
			})
		})
	}
}

func TestADamagedBlockComesFromAnotherCopyOrEndsTheStreamThere(t *testing.T) {
	const damaged = 100
	eachPolicy(t, 2, func(s *story) {
		s.Disk(0).Fault = failsAt(damaged)
		mirrored, single := s.title(0, 1), s.title(0)
		s.watch(mirrored)
		lucky := s.players
		for range 2 {
			s.watch(single)
			s.wait(10)
		}
		s.wait(120)
		for _, p := range s.players[1:] {
			if err := p.Report().Err; !errors.Is(err, blockstore.ErrDamaged) || p.viewer.Offset() > damaged*core.BlockBytes {
				s.t.Errorf("with no other copy: %v at byte %d", err, p.viewer.Offset())
			}
		}
		if stats := s.core.Stats(); stats.Moved != 1 || stats.Feeds != 1 {
			s.t.Errorf("%+v", stats)
		}
		s.players = lucky
		s.wantNoStall()
	})
}

// Off its profile a disk may let viewers down, but the books must still balance.
func TestFaultsNeverBreakTheBooks(t *testing.T) {
	for _, policy := range []core.Policy{core.Prefix, core.Auto} {
		for seed := range seeds(t) {
			t.Run(fmt.Sprintf("%s/seed%d", policy, seed), func(t *testing.T) {
				t.Parallel()
				c := newCrowd(t, policy, seed, 1)
				c.EachRound = func() {
					if err := c.Audit(20); err != nil {
						t.Fatalf("at %v: %v", c.Now(), err)
					}
					switch d := c.disks[c.random.IntN(len(c.disks))]; c.random.IntN(60) {
					case 0:
						d.Freeze(c.Now(), c.within(8*time.Second))
					case 1:
						d.Slowdown = 1 + 2*c.random.Float64()
					case 2:
						d.Fault = func(*core.Job) error { return []error{blockstore.ErrDamaged, nil, nil, nil}[c.random.IntN(4)] }
					case 3, 4, 5, 6, 7:
						d.Slowdown, d.Fault = 1, nil
					}
				}
				c.run(4*time.Minute, 150*time.Millisecond)
				c.EachRound = nil
				c.RunUntil(c.Now() + time.Minute)
				if c.core.Close(errors.New("closed")); c.core.Stats().HeldBlocks != 0 {
					t.Errorf("%d blocks leaked", c.core.Stats().HeldBlocks)
				}
			})
		}
	}
}

func TestCopiesThatAreDamagedInDifferentPlacesMakeAWhole(t *testing.T) {
	eachPolicy(t, 2, func(s *story) {
		for disk, damaged := range []int{100, 200} {
			s.Disk(admission.Disk(disk)).Fault = failsAt(damaged)
		}
		s.watch(s.title(0, 1))
		s.wait(300)
		if moved := s.core.Stats().Moved; moved != 2 {
			s.t.Errorf("the feed moved %d times, want 2", moved)
		}
		s.wantNoStall()
	})
}

func failsAt(damaged int) func(*core.Job) error {
	return func(job *core.Job) error {
		if int(job.First) <= damaged && damaged < int(job.First)+len(job.Blocks) {
			return fmt.Errorf("block %d: %w", damaged, blockstore.ErrDamaged)
		}
		return nil
	}
}
