package disks

import (
	"testing"
	"time"
)

func TestNamedDisksAreValid(t *testing.T) {
	for _, name := range Names() {
		profile, err := Named(name)
		if err != nil || profile.Validate() != nil {
			t.Errorf("%s: %v, %v", name, err, profile.Validate())
		}
	}
	if _, err := Named("floppy"); err == nil {
		t.Error("an unknown name was accepted")
	}
}

func TestEIDESeeksInNineMilliseconds(t *testing.T) {
	const places = 200
	eide, _ := Named("eide")
	var total time.Duration
	for from := range places {
		for to := range places {
			total += eide.Position(float64(max(from-to, to-from))/places) - halfTurn
		}
	}
	if mean := total / (places * places); (mean - 9*time.Millisecond).Abs() > 50*time.Microsecond {
		t.Errorf("the mean seek takes %v", mean)
	}
}
