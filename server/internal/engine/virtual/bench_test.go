package virtual

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/scheduler"
	"github.com/spindle-vod/spindle/server/internal/engine/core"
)

var nvme = scheduler.Profile{BytesPerSecond: 3e9, Access: 10 * time.Microsecond, QueueDepth: 32}

// A bigServer plays two-hour titles, a thousand of them, to viewers who came over ten minutes.
type bigServer struct {
	*World
	random  *rand.Rand
	zipf    *rand.Zipf
	titles  []*Title
	players []*Player
}

func newBigServer(b *testing.B, policy core.Policy, streams int, round time.Duration) *bigServer {
	world, err := NewWorld(core.Config{
		Policy: policy, MemoryBytes: int64(streams) << 20, RoundLength: round,
		Disks: []core.DiskConfig{{Profile: nvme, SpanBytes: 2e12}},
	}, 1)
	if err != nil {
		b.Fatal(err)
	}
	s := &bigServer{World: world, random: rand.New(rand.NewPCG(1, 1))}
	s.zipf = rand.NewZipf(s.random, 1.01, 5, 999)
	for i := range 1000 { // no two alike, so that they share no timeline
		shape := constant(2*time.Hour+time.Duration(i)*time.Millisecond, mpeg1Rate)
		s.titles = append(s.titles, world.AddTitle(shape, []admission.Disk{0}, 0))
	}
	for tries := 0; len(s.players) < streams; tries++ {
		if tries > 2*streams {
			b.Fatalf("only %d streams were admitted", len(s.players))
		}
		s.RunUntil(s.Now() + 10*time.Minute/time.Duration(streams))
		if p, refusal := s.Open(s.title(), PlayerOptions{Buffer: 30 * time.Second}); refusal == nil {
			s.players = append(s.players, p)
		}
	}
	return s
}

func (s *bigServer) title() *Title { return s.titles[s.zipf.Uint64()] }

// BenchmarkAdmission times the decision alone, while viewers come and go and rounds pass.
func BenchmarkAdmission(b *testing.B) {
	for _, c := range []struct {
		policy core.Policy
		round  time.Duration
	}{{core.Auto, time.Second}, {core.Auto, time.Second / 2}, {core.None, time.Second}, {core.Prefix, time.Second}} {
		b.Run(fmt.Sprintf("%s/round=%v", c.policy, c.round), func(b *testing.B) {
			s := newBigServer(b, c.policy, 10_000, c.round)
			var took []time.Duration
			refused := 0
			for b.Loop() {
				s.RunUntil(s.Now() + 60*time.Millisecond)
				title := s.title()
				request := core.Request{Title: &title.core, EndBytes: title.shape.SizeBytes}
				start := time.Now()
				viewer, refusal := s.core.Admit(request)
				if took = append(took, time.Since(start)); refusal != nil {
					refused++
					continue
				}
				leaver := s.random.IntN(len(s.players))
				s.players[leaver].Close()
				s.players[leaver] = s.seat(title, viewer, PlayerOptions{Buffer: 30 * time.Second})
			}
			slices.Sort(took)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(took[len(took)/2].Microseconds()), "µs-p50")
			b.ReportMetric(float64(took[len(took)*99/100].Microseconds()), "µs-p99")
			b.ReportMetric(100*float64(refused)/float64(len(took)), "%refused")
		})
	}
}

// BenchmarkRound times a whole round: planning, every read and every viewer's take.
func BenchmarkRound(b *testing.B) {
	for _, streams := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprint(streams), func(b *testing.B) {
			s := newBigServer(b, core.Auto, streams, time.Second)
			s.RunUntil(s.Now() + time.Minute)
			b.ReportAllocs()
			for b.Loop() {
				s.RunUntil(s.Now() + s.core.RoundLength())
			}
			if s.core.Stats().Viewers != streams {
				b.Fatal("titles ended during the benchmark: use -benchtime 1000x")
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*streams), "ns/stream")
		})
	}
}
