export PATH := $(CURDIR)/.tools/bin:$(PATH)

.PHONY: up down test setup build lint test-unit test-e2e test-long simulate schemas bench deb krew
.NOTPARALLEL:

up: setup build
	@hack/quick-start.sh up

down:
	@hack/quick-start.sh down

test: setup build lint test-unit test-e2e

setup:
	@hack/setup.sh

build:
	@hack/setup.sh node
	npm run --silent build

lint:
	npx biome ci --colors=off
	npx tsc
	npx tsc -p console
	npx tsx hack/check-imports.ts
	npx tsx hack/generate.ts --check

test-unit:
	npx vitest run --project unit

test-e2e: build
	@hack/e2e.sh

test-long: setup build
	npx vitest run --project long

simulate:
	@npx tsx simulator/main.ts $(RUNS:%=--runs %) $(FROM:%=--from %) $(JOBS:%=--jobs %) $(SEED:%=--seed %)

schemas:
	npx tsx hack/generate.ts

bench: setup build
	@hack/setup.sh bench
	npx tsx hack/bench/main.ts

deb: build
	@hack/deb.sh

krew: build
	@npx tsx hack/krew.ts "$(URL)"
