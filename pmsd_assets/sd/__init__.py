"""The stock-flow model: conversion, export, simulation and validation."""
