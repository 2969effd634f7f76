package sim

import (
	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/tools/internal/report"
)

// A Summary pools runs that differ only in their seeds. Means and shares are over all of
// them, and counts are sums. docs/simulation.md defines each figure.
type Summary struct {
	Streams float64 `json:"streams"`
	// StreamsMargin is half the width of the 95% confidence interval, or 0 for one run.
	StreamsMargin float64 `json:"streams_ci95"`
	PeakStreams   int     `json:"peak_streams"`

	Requests     int64                        `json:"requests"`
	Refusals     int64                        `json:"refusals"`
	RefusedShare float64                      `json:"refused_share"`
	RefusedFor   map[admission.Resource]int64 `json:"refused_for"`
	// RefusedByPopularity is the share refused in each band of ranks.
	RefusedByPopularity []Band `json:"refused_by_popularity"`

	Glitches int64              `json:"glitches"`
	Waits    int64              `json:"waits_after_pause"`
	Startup  report.Percentiles `json:"startup_seconds"`

	DiskShare     float64     `json:"disk_share"`
	IntervalShare float64     `json:"interval_share"`
	PrefixShare   float64     `json:"prefix_share"`
	ReadBytes     int64       `json:"read_bytes"`
	ReadsByTenth  [10]float64 `json:"reads_by_tenth"`
}

// A Band is the titles from FirstRank to LastRank, where 1 is the most popular.
type Band struct {
	FirstRank    int     `json:"first_rank"`
	LastRank     int     `json:"last_rank"`
	Requests     int64   `json:"requests"`
	RefusedShare float64 `json:"refused_share"`
}

func summarise(titles int, runs ...*outcome) Summary {
	s := Summary{RefusedFor: map[admission.Resource]int64{}}
	var (
		streams                []float64
		requests               requestCount
		startup                report.Times
		disk, interval, prefix int64
		read                   int64
		readByTenth            [10]int64
	)
	bands := make([]requestCount, popularityBands(titles))
	for _, run := range runs {
		streams = append(streams, run.streams)
		s.PeakStreams = max(s.PeakStreams, run.peakStreams)
		requests.add(run.requests)
		for i, band := range run.byPopularity {
			bands[i].add(band)
		}
		for resource, n := range run.refusedFor {
			s.RefusedFor[resource] += n
		}
		s.Glitches += run.glitches()
		s.Waits += run.waits
		startup.Merge(&run.startup)
		disk += run.after.DiskBlocks - run.before.DiskBlocks
		interval += run.after.IntervalBlocks - run.before.IntervalBlocks
		prefix += run.after.PrefixBlocks - run.before.PrefixBlocks
		s.ReadBytes += run.after.ReadBytes - run.before.ReadBytes
		for i := range readByTenth {
			blocks := run.after.ReadBlocksByTenth[i] - run.before.ReadBlocksByTenth[i]
			readByTenth[i] += blocks
			read += blocks
		}
	}

	mean := report.Mean(streams)
	s.Streams, s.StreamsMargin = mean.Mean, mean.Margin
	s.Requests, s.Refusals, s.RefusedShare = requests.all, requests.refused, requests.refusedShare()
	ranksBefore := func(band int) int { return (band*titles + len(bands) - 1) / len(bands) }
	for i, band := range bands {
		s.RefusedByPopularity = append(s.RefusedByPopularity, Band{
			FirstRank: ranksBefore(i) + 1, LastRank: ranksBefore(i + 1), Requests: band.all, RefusedShare: band.refusedShare(),
		})
	}
	s.Startup = startup.Percentiles()
	taken := disk + interval + prefix
	s.DiskShare, s.IntervalShare, s.PrefixShare = report.Share(disk, taken), report.Share(interval, taken), report.Share(prefix, taken)
	for i, blocks := range readByTenth {
		s.ReadsByTenth[i] = report.Share(blocks, read)
	}
	return s
}

// A Gain is the share by which one server carries more streams than another.
type Gain struct {
	Share  float64 `json:"share"`
	Margin float64 `json:"ci95"`
}

// gainOver pairs runs by seed, so that the luck of the arrivals cancels.
func gainOver(base, runs []*outcome) Gain {
	gains := make([]float64, len(runs))
	for i, run := range runs {
		gains[i] = report.Share(run.streams-base[i].streams, base[i].streams)
	}
	mean := report.Mean(gains)
	return Gain{mean.Mean, mean.Margin}
}
