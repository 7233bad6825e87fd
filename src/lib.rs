#![allow(dead_code)]
mod config;
mod element;
mod error;
mod formula;
mod mesh;
mod parallel;

pub fn main() -> std::process::ExitCode {
    std::process::ExitCode::SUCCESS
}
