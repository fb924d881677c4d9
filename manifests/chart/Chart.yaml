apiVersion: v2
name: vm
description: Identical virtual machines on Skerry
version: 0.1.0
