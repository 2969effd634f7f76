package main

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

// The scripts ask the hidden command "complete", so a saved script outlasts upgrades.
// It prints a word, a tab and a description on each line. With no answer, they offer files.
var completionScripts = map[string]string{
	"bash": `_spindle() {
  local word description
  COMPREPLY=()
  while IFS=$'\t' read -r word description; do
    COMPREPLY+=("$word")
  done < <(command spindle complete -- "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _spindle spindle
`,
	"zsh": `#compdef spindle
_spindle() {
  local -a offers
  offers=(${(f)"$(command spindle complete -- "${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (($#offers)); then
    offers=("${(@)offers/$'\t'/:}")
    _describe spindle offers
  else
    compset -P '--*='
    _files
  fi
}
if [[ $funcstack[1] == _spindle ]]; then _spindle "$@"; else compdef _spindle spindle; fi
`,
	"fish": `function __spindle_offers
    set -l before (commandline -opc)
    set -e before[1]
    set -l current (commandline -ct)
    command spindle complete -- $before "$current" 2>/dev/null
end
complete -c spindle -n '__spindle_offers | string length -q' -f -a '(__spindle_offers)'
`,
}

func completionCommand() *cli.Command {
	return &cli.Command{
		Name:      "completion",
		Usage:     "print the script that completes commands and flags in a shell",
		ArgsUsage: "bash|zsh|fish",
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, 1); err != nil {
				return err
			}
			script, ok := completionScripts[c.Args().First()]
			if !ok {
				return fmt.Errorf("unknown shell %q; choose bash, zsh or fish", c.Args().First())
			}
			_, err := fmt.Print(script)
			return err
		},
	}
}

func completeCommand() *cli.Command {
	return &cli.Command{
		Name:      "complete",
		ArgsUsage: "WORD...",
		Hidden:    true,
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 1, math.MaxInt); err != nil {
				return err
			}
			for _, o := range complete(c.App.Commands, c.Args().Slice()) {
				fmt.Printf("%s\t%s\n", o.word, o.description)
			}
			return nil
		},
	}
}

type offer struct{ word, description string }

// complete offers replacements for the last of the words that follow "spindle".
func complete(commands []*cli.Command, words []string) []offer {
	before, current := words[:len(words)-1], words[len(words)-1]
	command := &cli.Command{Subcommands: commands, Flags: []cli.Flag{cli.VersionFlag}}
	for len(before) > 0 && len(command.Subcommands) > 0 {
		if command, before = command.Command(before[0]), before[1:]; command == nil {
			return nil
		}
	}
	return slices.DeleteFunc(offersAfter(command, before, isFlag(current) || current == "-"), func(o offer) bool {
		return !strings.HasPrefix(o.word, current)
	})
}

func offersAfter(command *cli.Command, before []string, wantsFlag bool) []offer {
	var offers []offer
	switch pending := flagAwaitingValue(command, before); {
	case slices.Contains(before, "--"):
	case pending == "policy":
		for _, policy := range server.Policies() {
			offers = append(offers, offer{word: string(policy)})
		}
	case pending != "":
	case wantsFlag:
		for _, option := range append(command.VisibleFlags(), cli.HelpFlag) {
			usage := option.(cli.DocGenerationFlag).GetUsage()
			offers = append(offers, offer{"--" + option.Names()[0], strings.ReplaceAll(usage, "`", "")})
		}
	case command.Name == "completion":
		for _, shell := range slices.Sorted(maps.Keys(completionScripts)) {
			offers = append(offers, offer{word: shell})
		}
	default:
		for _, subcommand := range command.VisibleCommands() {
			offers = append(offers, offer{subcommand.Name, subcommand.Usage})
		}
	}
	return offers
}

// flagAwaitingValue names the flag whose value comes next, if there is one.
func flagAwaitingValue(command *cli.Command, before []string) string {
	for _, word := range slices.Backward(before) {
		if word == "=" { // bash makes three words of --flag=value
			continue
		}
		if isFlag(word) {
			if option, ok := findFlag(command, word).(cli.DocGenerationFlag); ok && option.TakesValue() {
				return option.Names()[0]
			}
		}
		break
	}
	return ""
}
