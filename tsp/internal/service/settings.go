package service

import (
	"encoding/json"
	"errors"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/setting"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// configure is titanic.service: it applies any change, and returns the settings.
func (s *Services) configure(frames [][]byte, call Call) {
	service, change, err := parseSettings(frames)
	if err != nil {
		call.Answer(rejection(err))
		return
	}
	var result tsp.Settings
	edit := func(settings *store.Settings) {
		override(&settings.Paused, change.Paused)
		override(&settings.Limit, change.Limit)
		override(&settings.Rate, change.Rate)
		override(&settings.Identify, change.Identify)
		override(&settings.MaxAttempts, change.MaxAttempts)
		override(&settings.Timeout, change.Timeout)
		override(&settings.Backoff, change.Backoff)
		override(&settings.MaxBackoff, change.MaxBackoff)
		override(&settings.Retain, change.Retain)
		if change.GroupLimit != nil {
			settings.GroupLimit = setting.GroupLimitOf(*change.GroupLimit)
		}
		result = tsp.Settings(*settings)
	}
	s.cfg.Store.Apply([]store.Change{store.Configure{Service: service, Edit: edit}}, func(results []store.Result) {
		object, err := json.Marshal(result)
		if err = errors.Join(results[0].Err, err); err != nil {
			call.Answer(failure(err))
		} else {
			call.Answer(proto.OK.With(object))
		}
	})
}

func parseSettings(frames [][]byte) (service string, change tsp.SettingsChange, err error) {
	if len(frames) == 0 || len(frames) > 2 {
		return "", change, errors.New("want a service name, and optionally settings as one JSON object")
	}
	service = string(frames[0])
	if err = tsp.CheckTarget(service); err == nil && len(frames) == 2 {
		err = change.UnmarshalJSON(frames[1])
	}
	if err == nil && change.Backoff != nil && change.MaxBackoff != nil && *change.MaxBackoff > 0 && *change.Backoff > *change.MaxBackoff {
		err = errors.New(`setting "backoff" is longer than "max_backoff"`)
	}
	return service, change, err
}

func override[T any](value, with *T) {
	if with != nil {
		*value = *with
	}
}
