package workload

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const plainTrace = "time,title,watched\n0,a.mpg,90\n1.5,é.mpg,\n3600,a.mpg,2.5\n"

func inUTF16(order unicode.Endianness, mark unicode.BOMPolicy) string {
	text, _ := unicode.UTF16(order, mark).NewEncoder().String(plainTrace)
	return text
}

func withTimes(first, second, third string) string {
	return fmt.Sprintf("time\ttitle\twatched\n%s\ta.mpg\t90\n%s\té.mpg\n%s\ta.mpg\t2.5\n", first, second, third)
}

var sameTraces = map[string]string{
	"plain":        plainTrace,
	"BOM and CRLF": "\uFEFF" + strings.ReplaceAll(plainTrace, "\n", "\r\n"),
	"CR":           strings.ReplaceAll(plainTrace, "\n", "\r"),
	"UTF-16":       inUTF16(unicode.LittleEndian, unicode.UseBOM),
	"bare UTF-16":  inUTF16(unicode.BigEndian, unicode.IgnoreBOM),
	"decomposed":   strings.ReplaceAll(plainTrace, "é", "e\u0301"),
	"German sheet": "sep=;\nAbrufe;;\n\n Video ;IP;TIMESTAMP;Seconds watched\na.mpg;M\xfcller;3.600;2,5\n;;;\né.mpg;;1,5;\na.mpg;;0;90\n",
	"units":        "time (ms),title,minutesWatched\n0,a.mpg,1.5\n1500,é.mpg,-\n1h,a.mpg,2.5s\n",
	"two columns":  "date,time,title,watched\n2025-01-31,23:30:00,a.mpg,0:01:30\n2025-01-31,23:30:01.5,é.mpg\n2025-02-01,0:30,a.mpg,00:02.5\n",
	"clock":        withTimes("20:00:00", "20:00:01,5", "21:00:00"),
	"12 hours":     withTimes("11:30 AM", "11:30:01.5 AM", "12:30:00\u202fPM"),
	"ISO":          withTimes("2025-01-31T20:00:00Z", "2025-01-31T21:00:01.5+01:00", "2025-01-31 17:30:00 -0330"),
	"day first":    withTimes("31.01.2025 23:00", "31.01.2025 23:00:01,5", "01.02.2025"),
	"month first":  withTimes("1/31/25 11:00 PM", "1/31/25 11:00:01.5 PM", "2/1/25 12:00 AM"),
	"Unix":         withTimes("1738353600", "1738353601.500", "1738357200"),
	"Unix ms":      withTimes("1738353600000", "1738353601500", "1738357200000"),
	"JSON Lines":   "# exported\n" + `{"time":0,"title":"a.mpg","watched":90,"x":{"time":[1]}}` + "\n\n" + `{"Title":"\u00e9.mpg","time":"1.5","watched":null}` + "\n" + `{"time":3.6e3,"title":"a.mpg","watched":2.500}`,
	"access log": `[{"time_local":"31/Jan/2025:20:00:00 +0000","request":"GET /v/a.mpg?t=1 HTTP/1.1","duration":90},
		{"time_local":"31/Jan/2025:20:00:01.5 +0000","request":"/v/%C3%A9.mpg"},
		{"time_local":"31/Jan/2025:21:00:00 +0000","request":"/a.mpg","duration":2.5}]`,
}

func replay(text string, options TraceOptions) (string, error) {
	trace, err := ReadTrace(strings.NewReader(text), options)
	if err != nil {
		return "", err
	}
	visits, err := trace.Visits([]Title{{Name: "é.mpg", Duration: time.Hour}, {Name: "a.mpg", Duration: time.Minute}})
	if err != nil {
		return "", err
	}
	var got strings.Builder
	for visit := range visits {
		fmt.Fprintf(&got, "%v title %d rank %d for %v; ", visit.At, visit.Title, visit.Rank, visit.Steps[0].Play)
	}
	return got.String(), nil
}

const plainVisits = "0s title 1 rank 0 for 1m0s; 1.5s title 0 rank 1 for 1h0m0s; 1h0m0s title 1 rank 0 for 2.5s; "

func TestSpellingsGiveTheSameVisits(t *testing.T) {
	for name, text := range sameTraces {
		if got, err := replay(text, TraceOptions{}); got != plainVisits {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestOptionsSettleWhatIsAmbiguous(t *testing.T) {
	for text, options := range map[string]TraceOptions{
		strings.ReplaceAll(plainTrace, "é", "\xe9"):                         {Encoding: "windows-1252"},
		withTimes("1/2/2025 23:00", "1/2/2025 23:00:01.5", "1/3/2025 0:00"): {DateOrder: MonthFirst},
		"time;title;watched\n0;a.mpg;90\n1,500;é.mpg;\n3.600;a.mpg;2,500\n": {Decimal: DecimalComma},
	} {
		if _, err := replay(text, TraceOptions{}); err == nil || !strings.Contains(err.Error(), "--trace-") {
			t.Errorf("%q: got %v, want an error that names the flag", text, err)
		}
		if got, err := replay(text, options); got != plainVisits {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

var badTraces = map[string]string{
	"":                                    "empty",
	"time,title\n":                        "no requests",
	"0,a.mpg\n":                           "line 1: no header",
	"PK\x03\x04":                          "workbook",
	"time,title,Title\n0,a,b":             `line 1: the columns "title" and "Title"`,
	"time,title\n\n1,5,a.mpg":             "line 3: 3 cells under 2",
	"time,title,note\n0,a,\"x\n1,a,y\n":   "line 2: a quote",
	"time,title\n0,\n":                    `line 2: title "" is empty`,
	"time,title\n,a.mpg\n":                `line 2: time "" is empty`,
	"time,title\n0,b.mpg\n":               `line 2: there is no title "b.mpg"`,
	"time,title,watched\n0,a.mpg,-1\n":    "negative",
	"time,title\n45688.8333,a.mpg\n":      "day number",
	withTimes("0", "12:30", "1"):          `line 3: time "12:30" may be hours`,
	withTimes("0", "NaN", "1"):            "line 3: time \"NaN\" is not understood",
	withTimes("0", "1e99", "1"):           "line 3: time \"1e99\" is too large",
	withTimes("0", "1", "1738353600"):     "line 4: the time is more than 366 days",
	withTimes("0", "2025-01-31 1:00", ""): "line 3: the time is a date",
	withTimes("2025-02-30 1:00", "", ""):  "line 2: time \"2025-02-30 1:00\" is no date",
	`{"time":0,"title":"a"}` + "\n{\"ti":  "line 2: the JSON object is cut short",
	`{"time":0,"title":"a"}` + "\n{}":     "line 2: the object needs",
	`{"time":0,"time":1,"title":"a"}`:     "mean the same",
	`{"time":true,"title":"a"}`:           "must be text or a number",
}

func TestBadTracesNameTheCause(t *testing.T) {
	for text, want := range badTraces {
		if _, err := replay(text, TraceOptions{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestTooManyRequestsAreRefused(t *testing.T) {
	_, err := replay("time,title\n"+strings.Repeat("0,a\n", MaxTraceRequests+1), TraceOptions{})
	if err == nil || !strings.Contains(err.Error(), "at most 1000000 requests") {
		t.Errorf("got %v", err)
	}
}

func FuzzReadTrace(f *testing.F) {
	for _, text := range sameTraces {
		f.Add(text)
	}
	for text := range badTraces {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := ReadTrace(strings.NewReader(text), TraceOptions{})
		if err != nil {
			return
		}
		var titles []Title
		for _, name := range trace.Names() {
			titles = append(titles, Title{Name: name, Duration: time.Hour})
		}
		replayed, err := trace.Visits(titles)
		if err != nil {
			t.Fatal(err)
		}
		visits := slices.Collect(replayed)
		for i, visit := range visits {
			play := visit.Steps[0].Play
			if visits[0].At != 0 || visit.At < visits[max(i-1, 0)].At || visit.At > MaxTraceSpan || play < 0 || play > time.Hour {
				t.Fatalf("visit %d is %+v", i, visit)
			}
		}
	})
}
