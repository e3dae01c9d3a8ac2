"""Flags, the environment and the config file, seen through `decide` and `rules`."""

import json

import pytest
from click.testing import CliRunner

from alphapurse.rules import rule_types
from alphapurse_worker.cli.main import COMMANDS, main


@pytest.fixture
def invoke(tmp_path):
    tests = tmp_path / "tests.csv"
    tests.write_text("key,p\ncheckout,0.3\nalerts/disk,0.3\nalerts/cpu,0.3\n")

    def invoke(config, *flags, **environment):
        (tmp_path / "settings.toml").write_text(config)
        options = ["--key-column", "key", "--format", "jsonl", "--config", str(tmp_path / "settings.toml")]
        return CliRunner().invoke(main, ["decide", str(tests), *options, *flags], env=environment)

    return invoke


def rules_used(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line)["rule"] for line in result.stdout.splitlines()]


def test_a_flag_beats_the_environment_which_beats_the_file(invoke):
    config = 'rule = "lond"'
    assert rules_used(invoke(config))[0] == "lond"
    assert rules_used(invoke(config, ALPHAPURSE_RULE="addis"))[0] == "addis"
    assert rules_used(invoke(config, "--rule", "lord", ALPHAPURSE_RULE="addis"))[0] == "lord"


def test_a_commands_table_beats_the_top_level_and_other_commands_settings_are_passed_over(invoke):
    config = 'rule = "lond"\nbroker = "kafka:9092"\n[decide]\nrule = "addis"\n[worker]\nrule = "lord"'
    assert rules_used(invoke(config))[0] == "addis"


def test_the_first_matching_pattern_gives_a_key_its_rule_alpha_and_parameters(invoke):
    config = """
        rule = "saffron"
        parameters = { lambda = 0.2 }
        [[keys]]
        pattern = "*/disk"
        alpha = 0.1
        [[keys]]
        pattern = "alerts/*"
        rule = "lond"
        parameters = { horizon = 1 }
    """
    result = invoke(config)
    assert rules_used(result) == ["saffron", "saffron", "lond"]
    first = 0.8 * 0.025 * 0.4374901658
    levels = [json.loads(line)["level"] for line in result.stdout.splitlines()]
    assert levels == pytest.approx([first, 2 * first, 0.05])


@pytest.mark.parametrize(
    ("config", "flags", "complaint"),
    [
        ("alpah = 0.1", [], "did you mean 'alpha'"),
        ("[decide]\npartitions = 2", [], "[decide]: there is no option 'partitions'"),
        ("alpha = ", [], "is not TOML"),
        ('alpha = "high"', [], "not a valid float"),
        ("alpha = 5", [], "0 < alpha < 1"),
        ('[keys]\npattern = "a"', [], "double brackets"),
        ('[[keys]]\nrule = "lond"', [], "entry 1: expected a pattern"),
        ('[[keys]]\npattern = "a"\nw0 = 0.1', [], "unknown field 'w0'"),
        ('[[keys]]\npattern = "a"\nalpha = "0.1"', [], "alpha must be a number"),
        ("", ["--rule", "safron"], "Did you mean 'saffron'"),
        ("", ["--rule", "bh"], "alphapurse compare"),
        ("", ["--parameter", "w0"], "NAME=NUMBER"),
        ("", ["--parameter", "alpha=0.1"], "alpha has its own setting"),
        ("", ["--parameter", "w0=0.9"], "0 < w0 <= alpha"),
    ],
)
def test_a_bad_setting_exits_2_and_says_what_is_wrong(invoke, config, flags, complaint):
    result = invoke(config, *flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr


def test_rules_lists_every_rule_and_describes_one():
    listed = [line.split()[0] for line in CliRunner().invoke(main, ["rules"]).stdout.splitlines()[1:]]
    assert listed == [*rule_types(), "bh", "storey-bh"]
    assert "w0=0.1 lambda=0.25" in CliRunner().invoke(main, ["rules", "addis", "--alpha", "0.2"]).stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    result = CliRunner().invoke(main, [command, "--help"])
    assert (result.exit_code, result.stdout.startswith(f"Usage: alphapurse {command}")) == (0, True)
