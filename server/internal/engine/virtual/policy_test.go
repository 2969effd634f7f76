package virtual

import (
	"testing"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/server/internal/engine/core"
)

const mpeg1Rate = 187_500

// A story is a server whose every round is audited, and whose viewers must not stall.
type story struct {
	*World
	t       *testing.T
	players []*Player
}

func newStory(t *testing.T, config core.Config) *story {
	t.Helper()
	if config.Disks == nil {
		config.Disks = []core.DiskConfig{{Profile: hardDisk, SpanBytes: 80 << 30}}
	}
	world, err := NewWorld(config, 1)
	if err != nil {
		t.Fatal(err)
	}
	s := &story{World: world, t: t}
	world.EachRound = func() {
		if err := world.Audit(4); err != nil {
			t.Fatalf("at %v: %v", world.Now(), err)
		}
	}
	return s
}

func (s *story) title(disks ...admission.Disk) *Title {
	if disks == nil {
		disks = []admission.Disk{0}
	}
	return s.AddTitle(constant(time.Hour, mpeg1Rate), disks, 0)
}

func (s *story) tryWatch(title *Title) (*Player, *core.Refusal) {
	p, refusal := s.Open(title, PlayerOptions{Buffer: 30 * time.Second})
	if refusal == nil {
		s.players = append(s.players, p)
	}
	return p, refusal
}

func (s *story) watch(title *Title) *Player {
	s.t.Helper()
	p, refusal := s.tryWatch(title)
	if refusal != nil {
		s.t.Fatalf("at %v: refused: %+v", s.Now(), refusal)
	}
	return p
}

// fill admits viewers of new titles until thirty in a row are refused.
func (s *story) fill() (admitted int, last *core.Refusal) {
	for refused := 0; refused < 30; s.wait(0.7) {
		if _, refusal := s.tryWatch(s.title()); refusal == nil {
			admitted, refused = admitted+1, 0
		} else {
			last, refused = refusal, refused+1
		}
	}
	return admitted, last
}

func (s *story) wait(seconds float64) {
	s.RunUntil(s.Now() + time.Duration(seconds*float64(time.Second)))
}

// wantReading checks how many streams' worth the disks read over the next minute.
func (s *story) wantReading(streams float64) {
	s.t.Helper()
	before := s.core.Stats().ReadBytes
	s.wait(60)
	if got := float64(s.core.Stats().ReadBytes-before) / (60 * mpeg1Rate); got < streams-0.3 || got > streams+0.3 {
		s.t.Errorf("at %v: the disk reads %.1f streams, want %v", s.Now(), got, streams)
	}
}

func (s *story) wantNoStall() {
	s.t.Helper()
	for i, p := range s.players {
		if report := p.Report(); report.Stalls > 0 || report.Err != nil || !report.Started {
			s.t.Errorf("viewer %d: %+v", i, report)
		}
	}
}

func TestWithoutCachingEveryViewerReads(t *testing.T) {
	s := newStory(t, core.Config{Policy: core.None, MemoryBytes: 64 << 20})
	film := s.title()
	s.watch(film)
	s.watch(film)
	s.wantReading(2)
}

func TestAFollowerReadsOnlyUntilItsIntervalHasFilled(t *testing.T) {
	s := newStory(t, core.Config{Policy: core.IC, MemoryBytes: 64 << 20})
	film := s.title()
	s.watch(film)
	s.wait(60)
	s.watch(film)
	s.wantReading(2)
	s.wantReading(1)
	s.wantNoStall()
}

func TestLeadersMiddlesAndFollowersComeAndGo(t *testing.T) {
	for name, act := range map[string]func(*Player){
		"leaves": func(p *Player) { p.Close() },
		"pauses": (*Player).Pause,
	} {
		for place, role := range []string{"leader", "middle", "follower"} {
			t.Run(role+" "+name, func(t *testing.T) {
				s := newStory(t, core.Config{Policy: core.IC, MemoryBytes: 64 << 20})
				film := s.title()
				for range 3 {
					s.watch(film)
					s.wait(20)
				}
				act(s.players[place])
				s.wait(120)
				s.wantReading(1)
				if stats := s.core.Stats(); stats.Viewers != 2 || stats.Feeds != 1 {
					t.Errorf("%d viewers on %d feeds, want 2 on 1", stats.Viewers, stats.Feeds)
				}
				s.wantNoStall()
			})
		}
	}
}

func TestASeekIntoAnIntervalCostsNoRead(t *testing.T) {
	s := newStory(t, core.Config{Policy: core.IC, MemoryBytes: 64 << 20})
	film := s.title()
	s.watch(film)
	s.wait(40)
	s.watch(film)
	s.wait(1000)
	s.watch(film).Seek(1020 * time.Second)
	s.wantReading(1)
	s.wantNoStall()
}

func TestOnlyPSICGivesAWideIntervalUpForNarrowOnes(t *testing.T) {
	for policy, streams := range map[core.Policy]float64{core.IC: 7, core.PSIC: 5} {
		s := newStory(t, core.Config{Policy: policy, MemoryBytes: 64 << 20})
		pair := func(gapSeconds float64) {
			film := s.title()
			s.watch(film)
			s.wait(gapSeconds)
			s.watch(film)
		}
		pair(240)
		s.wait(300)
		for range 3 {
			pair(40)
		}
		s.wait(400)
		s.wantReading(streams)
		s.wantNoStall()
	}
}

func TestAViewerWithinThePrefixNeverTouchesTheDisk(t *testing.T) {
	s := newStory(t, core.Config{Policy: core.Prefix, MemoryBytes: 64 << 20})
	film := s.title()
	s.watch(film).Close()
	s.players = nil
	s.wait(2) // the title is given its share of the cache
	s.watch(film)
	s.wait(60)
	follower := s.watch(film)
	s.wantReading(1)
	if report := follower.Report(); report.Startup != 0 || s.core.Stats().PrefixBlocks < 80 {
		t.Errorf("%+v, with %d blocks from the prefix", report, s.core.Stats().PrefixBlocks)
	}
	s.wantNoStall()
}

func TestAFullDiskRefusesNewcomersButNotASeek(t *testing.T) {
	s := newStory(t, core.Config{Policy: core.None, MemoryBytes: 256 << 20})
	admitted, refusal := s.fill()
	if admitted < 60 || admitted > 80 || refusal.Resource != admission.DiskTime || refusal.RetryAfter <= 0 {
		t.Errorf("%d admitted, then %+v", admitted, refusal)
	}
	s.players[0].Seek(30 * time.Minute)
	s.wait(10)
	if got := s.core.Stats().Viewers; got != admitted {
		t.Errorf("%d viewers play after the seek, want %d", got, admitted)
	}
	s.wantNoStall()
}

func TestMemoryAndNetworkRunOutToo(t *testing.T) {
	s := newStory(t, core.Config{Policy: core.None, MemoryBytes: core.MinMemoryBytes})
	if admitted, refusal := s.fill(); admitted == 0 || refusal.Resource != admission.Memory {
		t.Errorf("in the least memory: %d admitted, then %+v", admitted, refusal)
	}
	s.wantNoStall()
	s = newStory(t, core.Config{Policy: core.None, MemoryBytes: 64 << 20, NetBytesPerSecond: 10e6 / 8})
	if admitted, refusal := s.fill(); admitted != 5 || refusal.Resource != admission.Network {
		t.Errorf("1.5 Mb/s titles on 10 Mb/s, with room for a seek: %d admitted, then %+v", admitted, refusal)
	}
	s.wantNoStall()
}

func TestAPausedViewerHoldsNothingAndThenPlaysOn(t *testing.T) {
	for _, policy := range []core.Policy{core.None, core.PSIC, core.Auto} {
		s := newStory(t, core.Config{Policy: policy, MemoryBytes: 64 << 20})
		p := s.watch(s.title())
		s.wait(60)
		p.Pause()
		s.wait(60)
		if stats := s.core.Stats(); stats.HeldBlocks+stats.PromisedBlocks != 0 || s.core.DiskStats()[0].Promised != 0 {
			t.Errorf("%s: a paused viewer holds %+v", policy, stats)
		}
		p.Resume()
		s.wait(60)
		s.wantReading(1)
		if report := p.Report(); report.Waits > 0 {
			t.Errorf("%s: %+v", policy, report)
		}
	}
}

func TestATitleThatTakesMostOfTheDiskPlays(t *testing.T) {
	for _, policy := range []core.Policy{core.None, core.Auto} {
		s := newStory(t, core.Config{Policy: policy, MemoryBytes: 256 << 20})
		s.watch(s.AddTitle(constant(time.Minute, 0.7*hardDisk.BytesPerSecond), []admission.Disk{0}, 0))
		s.wait(70)
		s.wantNoStall()
	}
}

func TestASeekOnAFullServerFitsBesideItsOldConnection(t *testing.T) {
	for _, policy := range []core.Policy{core.None, core.Prefix, core.Auto} {
		for lacking, config := range map[admission.Resource]core.Config{
			admission.DiskTime: {MemoryBytes: 512 << 20},
			admission.Memory:   {MemoryBytes: 8 << 20},
			admission.Network:  {MemoryBytes: 64 << 20, NetBytesPerSecond: 10e6 / 8},
		} {
			config.Policy = policy
			s := newStory(t, config)
			if _, refusal := s.fill(); refusal.Resource != lacking {
				t.Fatalf("%s: %s ran out, and not %s", policy, refusal.Resource, lacking)
			}
			seek := func(title *Title) *core.Refusal {
				v, refusal := s.core.Admit(core.Request{
					Title: &title.core, OffsetBytes: 300_123_456, EndBytes: title.shape.SizeBytes, Seek: true,
				})
				if refusal == nil {
					s.core.Leave(v)
				}
				return refusal
			}
			if refusal := seek(s.players[0].title); refusal != nil {
				t.Errorf("%s, out of %s: the seek was refused: %+v", policy, lacking, refusal)
			}
			if seek(s.title()) == nil {
				t.Errorf("%s, out of %s: a title that no one watches got the reserve", policy, lacking)
			}
		}
	}
}

func TestABrowserThatReadsInBurstsDoesNotStall(t *testing.T) {
	for _, policy := range []core.Policy{core.Prefix, core.Auto} {
		s := newStory(t, core.Config{Policy: policy, MemoryBytes: 256 << 20})
		film := s.title()
		s.watch(film)
		s.wait(10)
		browser := s.watch(film)
		s.fill()
		for range 20 {
			browser.options.Buffer = 3 * time.Second // it reads nothing until it is down to this
			s.wait(40)
			s.tryWatch(s.title())
			browser.options.Buffer = 30 * time.Second
			s.wait(5)
		}
		s.wantNoStall()
	}
}

func TestErrandsRunOnAFullDiskAndLetNoOneDown(t *testing.T) {
	for _, policy := range []core.Policy{core.None, core.Auto} {
		s := newStory(t, core.Config{Policy: policy, MemoryBytes: 256 << 20})
		done := 0
		s.core.AddErrand(0, &core.Errand{Bytes: 40 << 20, Run: func() { done++ }}) // longer than a round
		s.wait(5)
		s.fill()
		for range 5000 {
			s.core.AddErrand(0, &core.Errand{Bytes: 512 << 10, Run: func() { done++ }})
		}
		s.wait(300)
		if late := s.core.Stats().LateBlocks; done < 300 || late > 0 {
			t.Errorf("%s: %d errands in 300 rounds, and %d late blocks", policy, done, late)
		}
		s.wantNoStall()
	}
}

func TestAnIdleServerSendsSomethingInEveryRound(t *testing.T) {
	for _, bytesPerSecond := range []float64{10e3, mpeg1Rate} {
		s := newStory(t, core.Config{Policy: core.Auto, MemoryBytes: 256 << 20})
		p, _ := s.Open(s.AddTitle(constant(time.Hour, bytesPerSecond), []admission.Disk{0}, 0), PlayerOptions{Buffer: time.Hour})
		s.wait(10.5)
		for range 100 {
			before := p.viewer.Offset()
			if s.wait(1); p.viewer.Offset() == before {
				t.Fatalf("at %.0f B/s: nothing was sent in the round before %v", bytesPerSecond, s.Now())
			}
		}
	}
}

func TestATitleThatIsNeededWholeComesAtOnce(t *testing.T) {
	s := newStory(t, core.Config{Policy: core.Auto, MemoryBytes: 64 << 20})
	title := s.AddTitle(constant(5*time.Minute, 13e3), []admission.Disk{0}, 0)
	title.core.Whole = true
	p, _ := s.Open(title, PlayerOptions{Buffer: time.Hour})
	if s.wait(2); !p.viewer.Finished() {
		t.Errorf("after two rounds it has %d bytes", p.viewer.Offset())
	}
}
