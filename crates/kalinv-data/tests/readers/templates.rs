//! Jinja and PEST templates.

use crate::support::*;

fn text(template: &str) -> String {
    String::from_utf8(render(template, &request()).unwrap()).unwrap()
}

#[test]
fn jinja_writes_full_precision_and_leaves_the_rest() {
    for (template, expected) in [
        ("k = {{ kx }} {{ tiny }} {{ steps }}\n", "k = 0.30000000000000004 -1.23456789e-12 40\n"),
        ("a\r\n{{ '<&>' }}\r\n\r\n", "a\r\n<&>\r\n\r\n"),
        ("{% for m in modes %}{{ loop.index }}:{{ m }} {% endfor %}", "1:1.0 2:-2.5 "),
        ("{% for i in range(2) %}{{ modes[i] * 2 }};{% endfor %}", "2.0;-5.0;"),
        ("{{ 1e-7 }} {{ 2.5e20 }}", "1.0e-7 2.5e+20"),
        ("{{ 1234.56789 | round | int }} {{ 0.123456789 | width(8) }}", "1235 .1234568"),
        ("{{ modes | join(', ') }}", "1.0, -2.5"),
        ("{{ [tiny] | join }} {{ [tiny, 1] }}", "-1.23456789e-12 [-1.23456789e-12, 1]"),
        ("{% set two = steps // 20 %}{{ two }} {{ parameters['k-y'] }}", "2 123456.789"),
        (
            "{{ seed }} {{ iteration }} {{ member }} {{ attempt }} {{ fidelity }}[{{ previous_attempt }}]",
            "77 3 5 0 high[]",
        ),
        (
            "{{ '%.2e' | format(Kx) }} {{ Kx | format('%6.2f') }} {{ Kx | format('.3f') }}",
            "3.00e-01   0.30 0.300",
        ),
        (
            "{{ tiny | width(10) }}|{{ steps | width(4) }}|{{ modes | width(5) }}",
            "-1.235e-12|  40|  1.0 -2.5",
        ),
    ] {
        assert_eq!(text(template), expected);
    }
}

#[test]
fn a_parameter_hides_the_request_field_of_its_name() {
    let mut request = request();
    request.parameters.insert("seed".into(), kalinv_protocol::Value::Number(0.5));
    request.previous_attempt = Some("/runs/a&b".into());
    assert_eq!(render("{{ seed }} {{ previous_attempt }}", &request).unwrap(), b"0.5 /runs/a&b");
}

#[test]
fn a_faulty_template_does_not_load() {
    for (template, parts) in [
        ("stpes\n{% if iteration > 9 %}\n{{ stpes }}{% endif %}", &["line 3", "`steps`?"][..]),
        ("\n{{ modes[2] }}", &["line 2", "undefined"]),
        ("{{ k-y }}", &["parameters[\"k-y\"]"]),
        ("{{ Kx ", &["line 1", "raw"]),
        ("{{ tiny | width(6) }}", &["does not fit", "6 characters"]),
        ("{{ steps | width(1) }}", &["does not fit"]),
        ("ptf ~\n\n~ stpes ~", &["line 3", "`steps`?"]),
        ("ptf ~\n~ Kx \n~", &["line 2", "not closed"]),
        ("ptf ~\n~tiny~", &["line 2", "`tiny`", "does not fit"]),
        ("ptf ~\n~ modes ~", &["modes[0] to modes[1]"]),
        ("", &["empty"]),
        ("ptf\n", &["marker"]),
        ("ptf a field\n~ Kx ~", &["marker"]),
        ("! by hand\nptf ~\n~ Kx ~", &["line 2", "first line"]),
    ] {
        assert_says(render(template, &request()), &[&["in.html"], parts].concat());
    }
}

#[test]
fn pest_fields_keep_their_width() {
    assert_eq!(text("ptf #\r\na #k-y   #,#STEPS# {{ b\r\n"), "a 123456.8,    40. {{ b\r\n");
    assert_eq!(text("PTF $\n$ modes[1] $$tiny      $"), "        -2.5-1.23457e-12");
    // Every field of a parameter has the value that fits the narrowest.
    assert_eq!(text("ptf ~\n~k-y  ~ ~k-y        ~\n"), "123457.       123457.\n");
}

#[test]
fn a_pest_header_is_known_however_it_is_spaced() {
    for header in ["ptf~", "ptf ~ hydraulic conductivity", "PTF\t~ ", "\n ptf ~", "\u{feff}jtf ~"] {
        assert_eq!(text(&format!("{header}\n~steps~\n")), "    40.\n", "{header:?}");
    }
    assert_eq!(text("ptf = {{ steps }}\nn = 1\n"), "ptf = 40\nn = 1\n");
}

#[test]
fn the_work_of_a_template_is_bounded() {
    let chain = |link: &str, count| format!("{{{{ steps{} }}}}", link.repeat(count));
    let branches =
        |count| format!("{{% if false %}}{}{{% endif %}}", "{% elif false %}".repeat(count));
    for (template, part) in [
        ("{{ Kx | format('%.70000e') }}".into(), "precision in `format` is 1000"),
        ("{{ Kx | format('99999999999.1f') }}".into(), "precision in `format` is 1000"),
        ("{{ [1] | slice(99999999999) | list }}".into(), "more steps than the limit of 50000000"),
        ("{{ ([1] * 10000001) | join }}".into(), "10000000 items"),
        (chain("+1", 30_000), "limit of 5000"),
        (chain("|abs", 30_000), "limit of 5000"),
        (chain(" or 1", 30_000), "limit of 5000"),
        (branches(30_000), "limit of 5000"),
        ("{% for i in range(9) %}{{ 'x' * 90000000 }}{% endfor %}".into(), "limit of 256 MiB"),
        ("{% macro f() %}{{ f() }}{% endmacro %}{{ f() }}".into(), "recursion limit"),
    ] {
        assert_says(render(template, &request()), &[part]);
    }
    assert_eq!(text(&chain("+1", 4999)), "5039");
    assert_eq!(text(&branches(4990)), "");
    assert_eq!(text(&format!("{{{{ [{}] | sum }}}}", "-1.5, ".repeat(10_000))), "-15000.0");
}

#[test]
fn a_list_nested_in_itself_overflows_no_stack() {
    let nested = |item: &str, end: &str| {
        let head = "{% set ns = namespace(l=[]) %}{% set it = ns %}{% for i in range(90000) %}";
        format!("{head}{{% set ns.l = {item} %}}{{% endfor %}}{end}")
    };
    assert_eq!(text(&nested("[ns.l, i]", "{{ ns.l[1] }}")), "89999");
    for (item, written) in [("[ns.l, i]", "ns.l"), ("{'a': ns.l}", "[ns.l] | join"), ("it", "ns")] {
        let template = nested(item, &format!("{{{{ {written} }}}}"));
        assert_says(render(template, &request()), &["line 1", "limit of 128 levels"]);
    }
}

#[test]
fn a_template_past_its_size_is_refused_unread() {
    let folder = folder(&[]);
    let path = folder.path().join("huge");
    std::fs::File::create(&path).unwrap().set_len(257 << 20).unwrap();
    assert_says(kalinv_data::Template::load(&path, &request()), &["257 MiB", "is 256 MiB"]);
}

#[test]
fn legacy_bytes_come_out_intact() {
    assert_eq!(
        render(b"\xb0\x81\x85\x90 {{ steps }}\xff", &request()).unwrap(),
        b"\xb0\x81\x85\x90 40\xff"
    );
    assert_eq!(render(b"ptf ~\n\xb0\x81~steps~", &request()).unwrap(), b"\xb0\x81    40.");
    assert_eq!(
        render(utf16("\u{feff}° {{ steps }}", false), &request()).unwrap(),
        "° 40".as_bytes()
    );
}

#[test]
fn arithmetic_that_jinja_reads_otherwise_is_pointed_out() {
    let warnings = |text: &str| {
        let folder = folder(&[("in", text.as_bytes())]);
        kalinv_data::Template::load(&folder.path().join("in"), &request()).unwrap().warnings()
    };
    for (text, phrase) in [
        ("{{ 2*Kx|format('%.2f') }}", "repeats text"),
        ("{{ 2 * modes[0] | round(2) | width(6) }}", "repeats text"),
        ("{{ Kx|width(6) * 2 }}", "repeats text"),
        ("{{ 2 * '%g' | format(Kx) }}", "repeats text"),
        ("{{ 2 * modes }}", "repeats the list"),
        ("{{ (modes * 2) | join(' ') }}", "repeats the list"),
        ("\n{{ -Kx**2 }}", "line 2"),
        ("{% set y = 1 + -(Kx + 1) ** 2 %}", "negates before"),
    ] {
        assert!(warnings(text).concat().contains(phrase), "{text}");
    }
    let meant = "{{ (2*Kx)|format('%.2f') }} {{ 1 - Kx**2 }} {{- Kx**2 }} {{ -(Kx**2) }} {{ '-' * 9 }} \
        {{ 2 * modes[0] }} {{ 2 * modes|sum }} {{ 2 * (modes) }} {{ 2 * Kx|format('%.1f')|float }} \
        {{ '2 * modes ' }} {# {{ -Kx**2 }} #} {% raw %}{{ -Kx**2 }}{% endraw %} 2 * modes";
    assert_eq!(warnings(meant), [""; 0]);
}

#[test]
fn a_namespace_that_holds_itself_is_refused() {
    let run = |text: &str| render(format!("{{% set n = namespace(a=1) %}}{text}"), &request());
    assert_says(run("{% set n.a = [n] %}{{ n ~ '' }}"), &["in itself"]);
    assert_says(run("{% set m = n %}{% set n.a = m %}{{ n|string }}"), &["nested"]);
    assert_eq!(run("{% set n.a = n.a + 1 %}{{ n.a|string }}").unwrap(), b"2");
}
