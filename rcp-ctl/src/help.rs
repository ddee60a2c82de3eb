//! The list of commands in `rcp-ctl --help`. clap has only one heading for all of them.

use clap::Command;

/// Lists the commands of `root` under two headings. A command is for operating unless `is_lab` says
/// otherwise of its name, so none can be left out.
pub fn with_groups(root: Command, is_lab: impl Fn(&str) -> bool) -> Command {
    // Building adds clap's own `help` command.
    let mut built = root.clone();
    built.build();
    let shown = || built.get_subcommands().filter(|command| !command.is_hide_set());
    let width = shown().map(|command| command.get_name().len()).max().unwrap_or(0);
    let (heading, literal) = (built.get_styles().get_header(), built.get_styles().get_literal());
    let row = |command: &Command| {
        let (name, about) = (command.get_name(), command.get_about().cloned().unwrap_or_default());
        format!("  {literal}{name:width$}{literal:#}  {about}\n")
    };

    let mut template = "{about-with-newline}\n{usage-heading} {usage}\n\n".to_owned();
    let (lab, operating): (Vec<_>, Vec<_>) =
        shown().partition(|command| is_lab(command.get_name()));
    for (title, commands) in [("Operating commands:", operating), ("Lab commands:", lab)] {
        if !commands.is_empty() {
            let rows: String = commands.into_iter().map(row).collect();
            template += &format!("{heading}{title}{heading:#}\n{rows}\n");
        }
    }
    root.help_template(format!("{template}{heading}Options:{heading:#}\n{{options}}"))
}
