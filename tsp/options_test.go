package tsp_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

const allOptions = `{"id":"01000000-0000-0000-0000-0000000000AB", "key":"k", "delay":"1.5s", "at":null, "priority":-2,
	"max_attempts":3, "timeout":"1m", "ttl":"1h", "retain":"2h"}`

var badOptions = map[string]string{
	`{"colour":1}`: `unknown option "colour"`, `{"Key":"k"}`: `"Key"`, `{"key":"a","key":"b"}`: `"key" is given twice`,
	`{"key":""}`: `"key"`, `{"id":"xyz"}`: `"id"`, `{"id":"00000000000000000000000000000000"}`: `"id"`,
	`{"delay":5}`: `"delay"`, `{"delay":"-1s"}`: `"delay"`, `{"ttl":"0s"}`: `"ttl"`, `{"at":"tomorrow"}`: `"at"`,
	`{"priority":1.5}`: `"priority"`, `{"priority":3000000000}`: `"priority"`, `{"max_attempts":0}`: `"max_attempts"`,
	`{"delay":"1s","at":"2030-01-01T00:00:00Z"}`: "exclude", `[]`: "object", `{} {}`: "object", ``: "object", "{\"key\":\"\xff\"}": "UTF-8",
}

func TestOptions(t *testing.T) {
	var o tsp.Options
	testkit.OK(t, o.UnmarshalJSON([]byte(allOptions)))
	testkit.Equal(t, o, tsp.Options{
		ID: tsp.ID{0: 1, 15: 0xAB}, Key: "k", Delay: 1500 * time.Millisecond, Priority: -2,
		MaxAttempts: 3, Timeout: time.Minute, TTL: time.Hour, Retain: 2 * time.Hour,
	})
	for text, want := range badOptions {
		testkit.Contains(t, fmt.Sprint(new(tsp.Options).UnmarshalJSON([]byte(text))), want)
	}
}

func TestOptionsTakeDaysAndCommonFormsOfTime(t *testing.T) {
	var o tsp.Options
	testkit.OK(t, o.UnmarshalJSON([]byte(`{"at":"2030-01-02 15:04:05+0200", "timeout":"1d", "ttl":"7d", "retain":"1d12h"}`)))
	o.At = o.At.UTC()
	testkit.Equal(t, o, tsp.Options{At: time.Date(2030, 1, 2, 13, 4, 5, 0, time.UTC), Timeout: 24 * time.Hour, TTL: 168 * time.Hour, Retain: 36 * time.Hour})
}

func FuzzOptions(f *testing.F) {
	f.Add(allOptions)
	f.Add(`{"at":"2030-01-02T15:04:05.5+02:00"}`)
	for text := range badOptions {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var o, again tsp.Options
		if o.UnmarshalJSON([]byte(text)) != nil {
			return
		}
		testkit.OK(t, again.UnmarshalJSON(testkit.Must(o.MarshalJSON())))
		o.At, again.At = o.At.UTC(), again.At.UTC()
		testkit.Equal(t, again, o)
	})
}

func FuzzUnpack(f *testing.F) {
	whole := proto.Pack(proto.Pack(nil, [][]byte{[]byte("a"), nil}), [][]byte{nil})
	for _, seed := range [][]byte{whole, whole[:len(whole)-1], {0, 0, 0, 0}, {255, 255, 255, 255}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, packed []byte) {
		messages, err := proto.Unpack(packed)
		var again []byte
		for _, message := range messages {
			again = proto.Pack(again, message)
		}
		testkit.Equal(t, err != nil || string(again) == string(packed), true)
	})
}
