package report

import (
	"image/png"
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestTableAlignsByWidthOnScreen(t *testing.T) {
	table := Table{{"title", "streams", "note"}}
	table.Add("영화", "1 ± 2", "")
	table.Add("a", "7", "late")
	want := "title  streams  note\n영화     1 ± 2\na            7  late\n"
	if got := table.String(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestMeanUsesStudentsT(t *testing.T) {
	// With two degrees of freedom, tables give t = 4.303.
	if got := Mean([]float64{9, 10, 11}); got.Mean != 10 || math.Abs(got.Margin-4.303/math.Sqrt(3)) > 1e-3 {
		t.Errorf("got %+v", got)
	}
	if one, none := Mean([]float64{3}), Mean(nil); one != (Estimate{Mean: 3}) || none != (Estimate{}) {
		t.Errorf("one sample gives %+v, and none %+v", one, none)
	}
}

func TestTimes(t *testing.T) {
	var all, odd Times
	if got := all.Percentiles(); got != (Percentiles{}) {
		t.Errorf("nothing gives %+v", got)
	}
	for ms := time.Duration(1); ms < 1000; ms += 2 {
		odd.Add(ms * time.Millisecond)
		all.Add((ms + 1) * time.Millisecond)
	}
	all.Merge(&odd)
	all.Add(100 * time.Hour)
	got := all.Percentiles()
	if math.Abs(got.P50-0.5) > 0.003 || math.Abs(got.P99-0.99) > 0.003 || math.Abs(got.Max-3600) > 4 {
		t.Errorf("got %+v", got)
	}
}

func TestChartsDrawEachSeries(t *testing.T) {
	for name, c := range map[string]struct {
		chart  Chart
		series int
	}{
		"bars":     {Bars{Groups: []string{"a", "b"}, Series: []BarSeries{{Bars: []Bar{{Value: 1, Margin: 2}, {Absent: true}}}}}, 1},
		"lines":    {Lines{Series: []LineSeries{{"x", []Point{{X: 1, Y: 1}, {X: 2, Y: 3}}}, {"y", []Point{{X: 1, Y: 2}}}}}, 2},
		"no bars":  {Bars{}, 0},
		"no lines": {Lines{}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "chart.png")
			if err := c.chart.Save(path); err != nil {
				t.Fatal(err)
			}
			file, err := os.Open(path)
			if err != nil {
				t.Fatal(err)
			}
			defer file.Close()
			picture, err := png.Decode(file)
			if err != nil {
				t.Fatal(err)
			}
			seen := map[int]bool{}
			for y := range picture.Bounds().Dy() {
				for x := range picture.Bounds().Dx() {
					for i, shade := range palette[:3] {
						if picture.At(x, y) == shade {
							seen[i] = true
						}
					}
				}
			}
			if len(seen) != c.series {
				t.Errorf("%d series were drawn, want %d", len(seen), c.series)
			}
		})
	}
}
