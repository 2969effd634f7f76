package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxConfigBytes = 1 << 20

// setting is one key of a config file. Values stay as they were written, so that the flag
// reads them and YAML's own types never turn off into false or 010 into 8.
type setting struct {
	key    string
	line   int
	isList bool
	values []settingValue // none if nothing follows the key
}

type settingValue struct {
	text string
	line int
}

func lineErrorf(line int, format string, args ...any) error {
	return fmt.Errorf("line %d: %s", line, fmt.Sprintf(format, args...))
}

func readConfig(path string) ([]setting, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxConfigBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxConfigBytes {
		return nil, errors.New("a config file may have at most 1 MiB")
	}
	return parseConfig(data)
}

func parseConfig(data []byte) ([]setting, error) {
	text, err := configText(data)
	if err != nil {
		return nil, err
	}
	root, err := onlyDocument(text)
	if err != nil || root == nil {
		return nil, err
	}
	if root.Kind != yaml.MappingNode {
		return nil, lineErrorf(root.Line, "write each setting as key: value, with a space after the colon")
	}
	var settings []setting
	firstLines := make(map[string]int)
	for i := 0; i < len(root.Content); i += 2 {
		s, err := newSetting(root.Content[i], root.Content[i+1])
		if err != nil {
			return nil, err
		}
		if first, isRepeated := firstLines[s.key]; isRepeated {
			return nil, lineErrorf(s.line, "%q is already set on line %d; keep one, with a list if it takes several values", s.key, first)
		}
		firstLines[s.key] = s.line
		settings = append(settings, s)
	}
	return settings, nil
}

// configText decodes the file here because the YAML parser gives no line for a bad byte.
func configText(data []byte) ([]byte, error) {
	text, _, err := transform.Bytes(unicode.BOMOverride(unicode.UTF8.NewDecoder()), data)
	if err != nil {
		return nil, err
	}
	if at := bytes.IndexAny(text, "\x00"+string(utf8.RuneError)); at >= 0 {
		return nil, lineErrorf(1+bytes.Count(text[:at], []byte("\n")), "not UTF-8 text; save the file as UTF-8")
	}
	return text, nil
}

// onlyDocument returns nil for a file with nothing but comments.
func onlyDocument(text []byte) (*yaml.Node, error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, fmt.Errorf("%s; write key: value, indent only lists and with spaces, and put 'single quotes' round a value with punctuation",
				syntaxFault(err, text))
		case len(document.Content) == 0 || isNull(document.Content[0]):
		case root != nil:
			return nil, lineErrorf(document.Line, "a second document begins; remove the ---")
		default:
			root = document.Content[0]
		}
	}
}

// syntaxFault supplies the line that the parser leaves out when it is the first.
func syntaxFault(err error, text []byte) string {
	fault := strings.TrimPrefix(err.Error(), "yaml: ")
	firstLine, _, _ := bytes.Cut(text, []byte("\n"))
	if alone := yaml.Unmarshal(firstLine, new(yaml.Node)); alone != nil && alone.Error() == err.Error() && !strings.HasPrefix(fault, "line ") {
		return "line 1: " + fault
	}
	return fault
}

func newSetting(key, value *yaml.Node) (setting, error) {
	value = followAlias(value)
	s := setting{key: followAlias(key).Value, line: key.Line, isList: value.Kind == yaml.SequenceNode}
	items := value.Content
	if !s.isList && !isNull(value) {
		items = []*yaml.Node{value}
	}
	for _, item := range items {
		switch item = followAlias(item); {
		case item.Kind != yaml.ScalarNode:
			return setting{}, lineErrorf(s.line, "%q has settings nested in it; keys are flags' whole names, and a value with \": \" needs quotes", s.key)
		case isNull(item):
			return setting{}, lineErrorf(item.Line, "%q has an empty item; remove it", s.key)
		case item.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(item.Tag, "!!"):
			return setting{}, lineErrorf(item.Line, "the value of %q begins with !, so it needs quotes", s.key)
		}
		s.values = append(s.values, settingValue{text: item.Value, line: item.Line})
	}
	return s, nil
}

func followAlias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" }
