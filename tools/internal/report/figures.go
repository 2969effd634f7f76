package report

import (
	"fmt"
	"math"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// An Estimate is a mean, and half the width of its 95% confidence interval.
type Estimate struct{ Mean, Margin float64 }

// Mean estimates the mean of independent samples by Student's t. One sample gives no margin.
func Mean(samples []float64) Estimate {
	switch len(samples) {
	case 0:
		return Estimate{}
	case 1:
		return Estimate{Mean: samples[0]}
	}
	n := float64(len(samples))
	mean, deviation := stat.MeanStdDev(samples, nil)
	return Estimate{mean, distuv.StudentsT{Sigma: 1, Nu: n - 1}.Quantile(0.975) * deviation / math.Sqrt(n)}
}

func (e Estimate) String() string {
	if e.Margin == 0 {
		return fmt.Sprintf("%.1f", e.Mean)
	}
	return fmt.Sprintf("%.1f ± %.1f", e.Mean, e.Margin)
}

// Share is part over whole, or 0 of nothing.
func Share[N int | int64 | float64 | time.Duration](part, whole N) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

// longestTime is what any longer time counts as in Times.
const longestTime = time.Hour

// Times collects durations to three digits, in fixed memory. The zero value is
// empty. It is not safe for concurrent use.
type Times struct{ microseconds *hdrhistogram.Histogram }

func (t *Times) histogram() *hdrhistogram.Histogram {
	if t.microseconds == nil {
		t.microseconds = hdrhistogram.New(1, longestTime.Microseconds(), 3)
	}
	return t.microseconds
}

// Add records one duration.
func (t *Times) Add(d time.Duration) {
	_ = t.histogram().RecordValue(min(max(d, 0), longestTime).Microseconds()) // fails only out of range
}

// Merge records all that other holds.
func (t *Times) Merge(other *Times) { t.histogram().Merge(other.histogram()) }

// Percentiles summarise Times, in seconds.
type Percentiles struct {
	P50 float64 `json:"p50"`
	P95 float64 `json:"p95"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

// Percentiles returns zeros if nothing was recorded.
func (t *Times) Percentiles() Percentiles {
	seconds := func(percentile float64) float64 { return float64(t.histogram().ValueAtPercentile(percentile)) / 1e6 }
	return Percentiles{P50: seconds(50), P95: seconds(95), P99: seconds(99), Max: seconds(100)}
}
