package core

import (
	"math"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/scheduler"
)

const (
	// usableShare of a round is promised. The rest absorbs the luck of rotation.
	usableShare = 0.97
	// typicalBytesPerSecond, 1.5 Mb/s, sizes what must be chosen before any title is known.
	typicalBytesPerSecond = 187_500
	// maxDisks is what a diskSet holds.
	maxDisks = 64
)

// A DiskConfig describes one disk.
type DiskConfig struct {
	Profile scheduler.Profile
	// SpanBytes is the distance between the first and the last data on it.
	SpanBytes int64
}

type diskSet uint64

func (s diskSet) has(d admission.Disk) bool { return s&(1<<d) != 0 }

// A price turns a read into disk time.
type price struct {
	perRequest, perBlock float64 // in microseconds
}

func (p *price) of(requests int, blocks BlockIndex) admission.Micros {
	const beyondAnyRound = 1e7
	return admission.Micros(min(float64(requests)*p.perRequest+float64(blocks)*p.perBlock, beyondAnyRound)) + 1
}

func micros(d time.Duration) admission.Micros { return admission.Micros(d / time.Microsecond) }

type disk struct {
	index   admission.Disk
	profile scheduler.Profile
	queue   *scheduler.Queue[*Job]
	price   price

	fullBudget    admission.Micros // at its profile
	budget        admission.Micros // as it has lately performed
	readBytes     float64          // the read size to aim for
	longestPeriod Round

	starters  []*feed
	errands   []*Errand
	prospects []prospect // the most pressing last

	backlog     float64 // work left over when the round began, in rounds
	lastSuccess Round
	avoidUntil  Round // after an I/O error, other copies are preferred
}

func (c *Core) newDisk(index admission.Disk, config DiskConfig, memoryBytes int64) *disk {
	profile := config.Profile
	d := &disk{index: index, profile: profile, longestPeriod: c.rounds(time.Second)}
	d.readBytes = math.Inf(1)
	if c.rules.largeReads {
		c.chooseReadSize(d, memoryBytes)
	}
	typicalRead := min(d.readBytes, typicalBytesPerSecond*(time.Duration(d.longestPeriod)*c.roundLength).Seconds())
	typicalReads := float64(c.roundLength) / float64(profile.Position(0.02)+profile.Transfer(int64(typicalRead)))
	perRead, perSweep := profile.SweepPrice(typicalReads)
	d.queue = scheduler.NewQueue[*Job](scheduler.QueueOptions{
		Profile: profile, SpanBytes: config.SpanBytes, TypicalReads: typicalReads,
	})
	d.price = price{perRequest: perRead.Seconds() * 1e6, perBlock: BlockBytes / profile.BytesPerSecond * 1e6}
	d.fullBudget = max(0, micros(c.roundLength-c.marginTime()-perSweep))
	d.budget = d.fullBudget
	return d
}

// chooseReadSize aims for reads that spend nine tenths of their time on transfer.
// They stay short beside a round, so that rounds pack well, and few enough
// seconds long that the pool could buffer all the feeds that the disk can carry.
func (c *Core) chooseReadSize(d *disk, memoryBytes int64) {
	const fewestBytes = 1 << 20 // even with no arm, each read costs wake-ups
	rate := d.profile.BytesPerSecond
	d.readBytes = max(9*d.profile.Position(0.02).Seconds()*rate, fewestBytes)
	d.readBytes = min(d.readBytes, rate*c.roundLength.Seconds()/8)
	// Together the feeds hold half a period and a few rounds of what the disk reads.
	seconds := 2*float64(memoryBytes)/rate - 4
	if c.rules.sendAhead {
		seconds = min(seconds, (time.Duration(c.leadRounds)*c.roundLength).Seconds()/2)
	}
	d.longestPeriod = max(d.longestPeriod, Round(max(seconds, 4)/c.roundLength.Seconds()))
}

// periods all divide the longest, so that staggered feeds never drift into each other.
var periods = [...]Round{24, 12, 6, 3, 2, 1}

// periodFor returns the rounds between two reads of a title.
func (d *disk) periodFor(t *Timeline, burstBytes int64) Round {
	for _, period := range periods {
		typical, largest := float64(period)*t.bytesPerRound(), int64(period)*int64(t.steepest)*1024
		if period <= d.longestPeriod && typical <= 1.4*d.readBytes && largest <= burstBytes {
			return period
		}
	}
	return 1
}

// load returns the mean disk time that is promised in the rounds from first on,
// over a stretch in which every feed reads.
func (c *Core) load(d *disk, first Round) admission.Micros {
	rounds := min(max(d.longestPeriod, 4), periods[0])
	var sum int64
	for r := first; r < first+rounds; r++ {
		sum += int64(c.ledger.Disk(d.index, r))
	}
	return admission.Micros(sum / int64(rounds))
}

// room returns the disk time per round that is not promised.
func (c *Core) room(d *disk) admission.Micros {
	return d.budget - max(c.load(d, c.round+1), c.load(d, c.round+1+d.longestPeriod))
}

func (c *Core) marginTime() time.Duration {
	return time.Duration((1 - usableShare) * float64(c.roundLength))
}
