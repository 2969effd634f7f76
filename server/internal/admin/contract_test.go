package admin

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func readProjectFile(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile("../../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

type schema struct {
	Required, Enum []string
	Properties     map[string]schema
}

type operation struct{ Parameters []struct{ Name, In string } }

type description struct {
	Paths      map[string]map[string]yaml.Node
	Components struct{ Schemas map[string]schema }
}

func readDescription(t *testing.T) (d description) {
	t.Helper()
	if err := yaml.Unmarshal(readProjectFile(t, "docs/openapi.yaml"), &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func wantSame(t *testing.T, what string, described, built []string) {
	t.Helper()
	slices.Sort(described)
	slices.Sort(built)
	if !slices.Equal(described, built) {
		t.Errorf("%s:\ndescribed %q\nbuilt     %q", what, described, built)
	}
}

func TestOpenAPIHasTheRoutes(t *testing.T) {
	line := func(method, path string, query []string) string {
		return fmt.Sprint(strings.ToUpper(method), " ", path, slices.Sorted(slices.Values(query)))
	}
	var described, built []string
	for path, item := range readDescription(t).Paths {
		delete(item, "parameters")
		for method, node := range item {
			var op operation
			if err := node.Decode(&op); err != nil {
				t.Fatal(err)
			}
			var query []string
			for _, parameter := range op.Parameters {
				if parameter.In == "query" {
					query = append(query, parameter.Name)
				}
			}
			described = append(described, line(method, path, query))
		}
	}
	for _, rt := range routes {
		built = append(built, line(rt.method, rt.path, rt.query))
	}
	wantSame(t, "routes", described, built)
}

func TestOpenAPIHasTheFields(t *testing.T) {
	schemas := readDescription(t).Components.Schemas
	types := map[string]reflect.Type{
		"Title": reflect.TypeFor[Title](), "TitlePage": reflect.TypeFor[titlePage](),
		"Stream": reflect.TypeFor[stream](), "StreamPage": reflect.TypeFor[streamPage](),
		"Store": reflect.TypeFor[Store](), "StoreList": reflect.TypeFor[storeList](), "Error": reflect.TypeFor[Error](),
	}
	wantSame(t, "schemas", slices.Collect(maps.Keys(schemas)), slices.Collect(maps.Keys(types)))
	for name, built := range types {
		var all, required []string
		for field := range built.Fields() {
			key, options, _ := strings.Cut(field.Tag.Get("json"), ",")
			if all = append(all, key); !strings.Contains(options, "omitzero") {
				required = append(required, key)
			}
		}
		wantSame(t, name, slices.Collect(maps.Keys(schemas[name].Properties)), all)
		wantSame(t, name+", required", schemas[name].Required, required)
	}
}

func TestTheDocsHaveTheErrorCodes(t *testing.T) {
	var codes, rows []string
	for code, status := range statusOf {
		codes, rows = append(codes, string(code)), append(rows, fmt.Sprintf("| %d | `%s`", status, code))
	}
	wantSame(t, "openapi.yaml", readDescription(t).Components.Schemas["Error"].Properties["code"].Enum, codes)
	wantSame(t, "admin.md", regexp.MustCompile("\\| \\d{3} \\| `\\w+`").FindAllString(string(readProjectFile(t, "docs/admin.md")), -1), rows)
}

func TestAlertsAndDocsNameTheMetrics(t *testing.T) {
	names := func(text string) []string {
		found := regexp.MustCompile(`spindle_\w+`).FindAllString(text, -1)
		slices.Sort(found)
		return slices.Compact(found)
	}
	_, scrape := newPort(t, Options{}).do(t, "GET", "/metrics", nil)
	built := names(scrape)
	wantSame(t, "admin.md", names(string(readProjectFile(t, "docs/admin.md"))), built)
	watched := names(string(readProjectFile(t, "scripts/prometheus-alerts.yml")))
	if len(watched) == 0 {
		t.Error("the alerts name no metric")
	}
	for _, name := range watched {
		if !slices.Contains(built, name) {
			t.Errorf("an alert names %s, which does not exist", name)
		}
	}

	t.Run("promtool", func(t *testing.T) {
		if _, err := exec.LookPath("promtool"); err != nil && os.Getenv("SPINDLE_REQUIRE_PROGRAMS") == "" {
			t.Skip("promtool is not installed")
		}
		for _, args := range [][]string{{"check", "rules", "../../../scripts/prometheus-alerts.yml"}, {"check", "metrics"}} {
			command := exec.CommandContext(t.Context(), "promtool", args...)
			command.Stdin = strings.NewReader(scrape)
			if output, err := command.CombinedOutput(); err != nil {
				t.Errorf("%s: %v\n%s", command, err, output)
			}
		}
	})
}
