- id: fdigen-check
  name: generated detectors are up to date
  description: Fails when a generated module or its test file is stale, missing or edited.
  entry: fdigen build --check
  args: [specs, -o, generated]
  language: python
  # A commit that only deletes a generated file must be checked too.
  always_run: true
  pass_filenames: false
