//! A SQL engine that shares sensitive tables under rules stated once.
