// Runs every test against the proxy at the given URL, and prints each with its result as JSON.
import { createRequire } from 'node:module'
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs'
import general from 'http-cache-tests/tests/index.mjs'
import surrogate from 'http-cache-tests/tests/surrogate-control.mjs'

const fetch = createRequire(import.meta.url)('node-fetch')
const suites = [...general, surrogate]
await runTests(suites, fetch, false, process.argv[2])

const results = getResults()
console.log(JSON.stringify(suites.flatMap(suite => suite.tests).filter(test => !test.browser_only).map(test => ({
  id: test.id,
  kind: test.kind ?? 'required',
  needs: test.depends_on ?? [],
  passed: results[test.id] === true,
  why: String(results[test.id])
}))))
