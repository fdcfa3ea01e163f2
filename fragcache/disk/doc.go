// Package disk is a tier for [github.com/esi-edge/edge/fragcache.Cache] that outlives the process
// and can be far larger than memory. It is a package of its own so that only its users link a
// database.
//
// A store never stops its program. When it cannot be written, its disk hangs, or damage gets in the
// way of a write or an invalidation, it logs the cause, discards what it holds, and starts again
// empty when it can.
//
// # The format
//
// This is format 1. Any change that an older version would misread takes a new number. A store's
// folder holds:
//
//   - "edge-store-format-1", an empty file whose name gives the format.
//   - "lock", an empty file on which the process holds a lock.
//   - "seal", which holds the number of a change that is known to be durable. A database that has
//     no seal, or is behind it, is discarded. Removing this file is how a store is discarded on a
//     full disk.
//   - "data/", a pebble database (https://github.com/cockroachdb/pebble) in pebble's format version
//     21.
//
// The description of the database uses these terms:
//
//   - A record is one cache entry. It has a head, and a value made of a summary and a body.
//   - A slot is the first 16 bytes of the SHA-256 of a record's cache key.
//   - A position numbers the records in the order in which they were written.
//   - A scheme is the fingerprint of the settings that a cache key was made under, such as a
//     route's.
//   - A summary, in an edge, is a response without its body, a list of Vary names or a cacheid, as
//     internal/store/pack.go and internal/store/disk.go write them.
//
// The first byte of a database key says what it holds:
//
//   - 'S' holds the state, and is written with every change: the counts of starts and of changes,
//     the oldest and the next position, and the numbers of entries and of bytes.
//   - 'T' holds the number of schemes, then each one's name and the first position at which it
//     counts. A position and a time follow for each soft purge of everything. While there is any
//     'P', the byte 0x80 ends it. A version that does not know 'P' takes that for damage and discards
//     the store, so it never serves what is waiting to be swept.
//   - 'P' + number holds a purge that is waiting to be swept: the last serial that it takes, its time,
//     the index to search (0 for none, then ID, name, prefix) and the text to search for, whether it
//     is soft, and how long records linger. For a range, its name, flags (prefix, without IDs) and
//     recipe follow. An edge's recipes are in internal/feature/purge/recipe.go.
//   - 'M' holds how far the store has followed a cluster's log.
//   - 'h' + slot holds a record's head: the cache key's SHA-256, serial, position, size, body
//     length, flags (auxiliary, lingers, has dependents, pin, is a variant), for a variant the
//     length of its key without Vary, expiry, stale since, cost, scheme, name, the parent's serial
//     and key, and the dependency IDs.
//   - 'v' + position + part holds a record's value. Part 0 is the summary, followed by the slot.
//     Parts 1 and up are the body, 256 KiB each.
//   - 'i' + the first 12 bytes of an ID's SHA-256 + slot is the index of dependency IDs. Its values
//     are empty.
//   - 'n' + name + a zero byte + slot is the index of URLs. Its values are empty.
//   - 'd' + the parent's serial + slot is the index of the entries whose keys were made by a path's
//     cacheid rules. Its values are empty.
//
// In keys, numbers are big-endian and take 8 bytes, except that a part takes 4. In values, numbers
// are varints, a string follows its length, and a time is Unix seconds and nanoseconds. The seal,
// and every value that is not empty, ends in a big-endian CRC-32C of its key and content. Pebble
// checksums its blocks as well, which covers the indexes.
//
// # Changing the format
//
// The folder internal/server/testdata/store-format-1 is a small store that every later version must
// open and serve in full. Never rewrite it. For a new format, add another beside it:
//
//	go test -run EveryFormat ./internal/server -write-store testdata/store-format-2
package disk
