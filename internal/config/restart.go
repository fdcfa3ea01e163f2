package config

import "reflect"

// UntilRestart returns what is in force if a process that began with started reloads c: a copy of c
// in which the settings that need a restart are those of started. It also lists the keys that differ.
func (c *Config) UntilRestart(started *Config) (inForce *Config, waiting []string) {
	inForce = new(*c)
	return inForce, restore(reflect.ValueOf(inForce).Elem(), reflect.ValueOf(started).Elem(), "")
}

func restore(section, started reflect.Value, prefix string) (changed []string) {
	for field, value := range section.Fields() {
		old, key := started.FieldByIndex(field.Index), field.Tag.Get("yaml")
		if field.Anonymous { // a group of settings goes by its first key
			key = field.Type.Field(0).Tag.Get("yaml")
		}
		switch field.Tag.Get("restart") {
		case "fields":
			changed = append(changed, restore(value, old, prefix+key+".")...)
		case "yes":
			if !reflect.DeepEqual(value.Interface(), old.Interface()) {
				value.Set(old)
				changed = append(changed, prefix+key)
			}
		}
	}
	return changed
}
