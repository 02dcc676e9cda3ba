"""Running the monitor. The public interface is the `glks` command and its config file."""
