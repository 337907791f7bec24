-- Generated from registers.py by `python -m firmware.generate`. Do not edit.
-- VHDL-93 top level for LabVIEW FPGA: labctl_board, with each port as wide as a LabVIEW type.
library ieee;
use ieee.std_logic_1164.all;

entity labctl_wrapper is
  generic (CLOCKS_PER_SAMPLE : integer := 20);
  port (
    clk              : in  std_logic;
    reset            : in  std_logic;
    adc_valid        : in  std_logic;
    adc_i            : in  std_logic_vector(15 downto 0);
    adc_q            : in  std_logic_vector(15 downto 0);
    dac_valid        : out std_logic;
    dac              : out std_logic_vector(15 downto 0);
    trigger          : out std_logic;
    version          : out std_logic_vector(31 downto 0);
    faults           : out std_logic_vector(7 downto 0);
    busy             : out std_logic;
    trigger_count    : out std_logic_vector(31 downto 0);
    shot_count       : out std_logic_vector(31 downto 0);
    live_i           : out std_logic_vector(15 downto 0);
    live_q           : out std_logic_vector(15 downto 0);
    live_x           : out std_logic_vector(15 downto 0);
    live_drive       : out std_logic_vector(15 downto 0);
    table_readback   : out std_logic_vector(31 downto 0);
    enable           : in  std_logic;
    fire             : in  std_logic_vector(15 downto 0);
    heartbeat        : in  std_logic_vector(15 downto 0);
    clear            : in  std_logic_vector(15 downto 0);
    watchdog_samples : in  std_logic_vector(31 downto 0);
    trip_level       : in  std_logic_vector(15 downto 0);
    output_limit     : in  std_logic_vector(15 downto 0);
    gain_i           : in  std_logic_vector(31 downto 0);
    gain_q           : in  std_logic_vector(31 downto 0);
    offset           : in  std_logic_vector(31 downto 0);
    lowpass_alpha    : in  std_logic_vector(31 downto 0);
    velocity_shift   : in  std_logic_vector(7 downto 0);
    lead             : in  std_logic_vector(31 downto 0);
    hysteresis       : in  std_logic_vector(15 downto 0);
    holdoff_samples  : in  std_logic_vector(15 downto 0);
    damping_shift    : in  std_logic_vector(7 downto 0);
    rest_x0          : in  std_logic_vector(15 downto 0);
    rest_x1          : in  std_logic_vector(15 downto 0);
    rest_damping     : in  std_logic_vector(15 downto 0);
    prelude_x0       : in  std_logic_vector(15 downto 0);
    prelude_samples  : in  std_logic_vector(31 downto 0);
    table_length     : in  std_logic_vector(15 downto 0);
    repeat_first     : in  std_logic_vector(15 downto 0);
    repeat_last      : in  std_logic_vector(15 downto 0);
    repeat_count     : in  std_logic_vector(31 downto 0);
    table_address    : in  std_logic_vector(15 downto 0);
    table_data       : in  std_logic_vector(31 downto 0);
    table_write      : in  std_logic
  );
end entity labctl_wrapper;

architecture flat of labctl_wrapper is
  component labctl_board
    generic (CLOCKS_PER_SAMPLE : integer);
    port (
      clk              : in  std_logic;
      reset            : in  std_logic;
      adc_valid        : in  std_logic;
      adc_i            : in  std_logic_vector(15 downto 0);
      adc_q            : in  std_logic_vector(15 downto 0);
      dac_valid        : out std_logic;
      dac              : out std_logic_vector(15 downto 0);
      trigger          : out std_logic;
      version          : out std_logic_vector(31 downto 0);
      faults           : out std_logic_vector(1 downto 0);
      busy             : out std_logic;
      trigger_count    : out std_logic_vector(31 downto 0);
      shot_count       : out std_logic_vector(31 downto 0);
      live_i           : out std_logic_vector(15 downto 0);
      live_q           : out std_logic_vector(15 downto 0);
      live_x           : out std_logic_vector(15 downto 0);
      live_drive       : out std_logic_vector(15 downto 0);
      table_readback   : out std_logic_vector(31 downto 0);
      enable           : in  std_logic;
      fire             : in  std_logic_vector(15 downto 0);
      heartbeat        : in  std_logic_vector(15 downto 0);
      clear            : in  std_logic_vector(15 downto 0);
      watchdog_samples : in  std_logic_vector(31 downto 0);
      trip_level       : in  std_logic_vector(14 downto 0);
      output_limit     : in  std_logic_vector(14 downto 0);
      gain_i           : in  std_logic_vector(23 downto 0);
      gain_q           : in  std_logic_vector(23 downto 0);
      offset           : in  std_logic_vector(23 downto 0);
      lowpass_alpha    : in  std_logic_vector(16 downto 0);
      velocity_shift   : in  std_logic_vector(3 downto 0);
      lead             : in  std_logic_vector(16 downto 0);
      hysteresis       : in  std_logic_vector(15 downto 0);
      holdoff_samples  : in  std_logic_vector(15 downto 0);
      damping_shift    : in  std_logic_vector(4 downto 0);
      rest_x0          : in  std_logic_vector(15 downto 0);
      rest_x1          : in  std_logic_vector(15 downto 0);
      rest_damping     : in  std_logic_vector(15 downto 0);
      prelude_x0       : in  std_logic_vector(15 downto 0);
      prelude_samples  : in  std_logic_vector(31 downto 0);
      table_length     : in  std_logic_vector(12 downto 0);
      repeat_first     : in  std_logic_vector(11 downto 0);
      repeat_last      : in  std_logic_vector(11 downto 0);
      repeat_count     : in  std_logic_vector(23 downto 0);
      table_address    : in  std_logic_vector(14 downto 0);
      table_data       : in  std_logic_vector(31 downto 0);
      table_write      : in  std_logic
    );
  end component;
begin
  faults(7 downto 2) <= (others => '0');

  board : labctl_board
    generic map (CLOCKS_PER_SAMPLE => CLOCKS_PER_SAMPLE)
    port map (
      clk              => clk,
      reset            => reset,
      adc_valid        => adc_valid,
      adc_i            => adc_i,
      adc_q            => adc_q,
      dac_valid        => dac_valid,
      dac              => dac,
      trigger          => trigger,
      version          => version,
      faults           => faults(1 downto 0),
      busy             => busy,
      trigger_count    => trigger_count,
      shot_count       => shot_count,
      live_i           => live_i,
      live_q           => live_q,
      live_x           => live_x,
      live_drive       => live_drive,
      table_readback   => table_readback,
      enable           => enable,
      fire             => fire,
      heartbeat        => heartbeat,
      clear            => clear,
      watchdog_samples => watchdog_samples,
      trip_level       => trip_level(14 downto 0),
      output_limit     => output_limit(14 downto 0),
      gain_i           => gain_i(23 downto 0),
      gain_q           => gain_q(23 downto 0),
      offset           => offset(23 downto 0),
      lowpass_alpha    => lowpass_alpha(16 downto 0),
      velocity_shift   => velocity_shift(3 downto 0),
      lead             => lead(16 downto 0),
      hysteresis       => hysteresis,
      holdoff_samples  => holdoff_samples,
      damping_shift    => damping_shift(4 downto 0),
      rest_x0          => rest_x0,
      rest_x1          => rest_x1,
      rest_damping     => rest_damping,
      prelude_x0       => prelude_x0,
      prelude_samples  => prelude_samples,
      table_length     => table_length(12 downto 0),
      repeat_first     => repeat_first(11 downto 0),
      repeat_last      => repeat_last(11 downto 0),
      repeat_count     => repeat_count(23 downto 0),
      table_address    => table_address(14 downto 0),
      table_data       => table_data,
      table_write      => table_write
    );
end architecture flat;
