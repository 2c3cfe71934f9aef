apiVersion: v2
name: sketchstream
description: Answers about endless Kafka streams, with error bounds, in fixed memory
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"
keywords: [kafka, redis, sketches, analytics]
