<?php
/**
 * Plugin Name: Example Plugin
 * Description: Shows how a plugin stays locked until its licence token is entered.
 * Version: 1.0.0
 * Requires PHP: 7.4
 * Update URI: false
 */

namespace ExamplePlugin;

defined('ABSPATH') || exit;

require_once __DIR__ . '/WordPressLicence.php';

$example_plugin_licence = new WordPressLicence(
    __FILE__,
    'https://example.com/relay.php',
    4711,
    'THE PUBLIC KEY FROM THE LICENCE SETTINGS'
);

add_shortcode('example', fn () => $example_plugin_licence->unlocked() ? 'The paid feature.' : '');
