package main

import (
	"os/exec"
	"regexp"
	"testing"
)

func TestVersionFlag(t *testing.T) {
	got, err := exec.CommandContext(t.Context(), "spindle", "--version").Output()
	if err != nil || !regexp.MustCompile(`^spindle version \S+ \(.*go.+, \w+/\w+\)\n$`).Match(got) {
		t.Errorf("got %q, %v", got, err)
	}
}
