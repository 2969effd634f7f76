package main

import (
	"os/exec"
	"runtime"
	"strings"
	"testing"
)

func TestCompletionOffers(t *testing.T) {
	for line, want := range map[string]string{
		"ser":                  "serve",
		"comp":                 "completion",
		"--v":                  "--version",
		"sim pap":              "paper",
		"serve a.mpg --mem":    "--memory",
		"serve --policy p":     "psic prefix",
		"serve --policy = a":   "auto",
		"add --replace --copi": "--copies",
		"completion ":          "bash fish zsh",
		"serve --store -":      "",
		"serve -- --mem":       "",
		"serve ":               "",
		"nonsense --":          "",
	} {
		var got []string
		for _, o := range complete(newApp().Commands, strings.Split(line, " ")) {
			got = append(got, o.word)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}

func TestCompletionInBash(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil || runtime.GOOS != "linux" {
		t.Skip("needs Linux with bash")
	}
	const script = `eval "$(spindle completion bash)"; COMP_WORDS=(spindle serve --dra later); COMP_CWORD=2; _spindle; echo "${COMPREPLY[@]}"`
	if got, err := exec.CommandContext(t.Context(), "bash", "-c", script).Output(); err != nil || string(got) != "--drain\n" {
		t.Errorf("got %q, %v", got, err)
	}
}
